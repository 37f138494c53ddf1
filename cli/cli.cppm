/// The module of the symsplit command.
export module cli;

export import :common;
export import :fitting;
