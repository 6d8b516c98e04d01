#include "tests/support/scenario.hpp"

int main(int argc, char** argv) { return trihop::test::run_scenarios(argc, argv); }
