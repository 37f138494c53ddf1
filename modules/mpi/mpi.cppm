/// One problem over the rows of many MPI processes.
export module symsplit.mpi;

export import symsplit;
export import :communicator;
export import :distributed;
