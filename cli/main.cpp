import cli;

int main(int count, char** words) { return cli::run_command_line(count, words, {}, cli::fit); }
