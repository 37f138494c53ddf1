/// The symsplit command, but for its parser.
export module cli;

export import :common;
export import :fitting;
