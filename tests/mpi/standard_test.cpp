// A program that manages MPI itself.
#include <mpi.h>

#include <thread>

#include "support.hpp"
import symsplit.mpi;
using namespace symsplit;

TEST(MpiStandard, IsKept) {
  EXPECT_TRUE(throws<std::logic_error>([] { communicator(); }, "not running"));
  std::optional<mpi_session> session(std::in_place);
  const communicator world;

  MPI_Comm_set_errhandler(MPI_COMM_WORLD, MPI_ERRORS_RETURN);
  EXPECT_TRUE(throws<std::runtime_error>([&] { world.broadcast("text", 7); }, "MPI_Bcast failed with code"));

  int level = 0;
  MPI_Query_thread(&level);
  std::jthread([&] {
    EXPECT_EQ(bool(throws<std::logic_error>([&] { world.rank(); }, "only the thread that started MPI")),
              level < MPI_THREAD_SERIALIZED);
  }).join();

  MPI_Finalize();
  EXPECT_TRUE(throws<std::logic_error>([&] { world.size(); }, "has been finalized"));
  session.reset();  // Finalising again would abort.
  EXPECT_TRUE(throws<std::logic_error>([] { mpi_session(); }, "has been finalized"));
}
