# The tests that `make test-all` repeats: as an ordinary user, as in a container, and with Valkey.

UNDER_EACH_MECHANISM := test_gate.Calls test_gate.LargeTransfers.test_file test_cpython \
	test_mappings.Advice test_mappings.Pieces test_mappings.KernelAccess test_mappings.Protection.test_own \
	test_mappings.Protection.test_a_real Protection.test_seals \
	test_mappings.Guards test_coroutine_stacks test_allocation.Threads.test_f \
	test_processes.Fork test_failures.Kills Private.test_a_full \
	test_model_check.default Runtimes.test_java Runtimes.test_node \
	test_far_memory.Paging.test_by_tcp LostPages.test_a_flush MemoryAlone.test_a_job_that_shrinks \
	test_porter test_real_programs.StressNg library_test library_exact_test test_belady

AGAIN += $(foreach mechanism,user protect,--again 'TEST_MECHANISM=$(mechanism) $(UNDER_EACH_MECHANISM)')
AGAIN += --again 'TEST_SWAP_SERVER=valkey-server test_far_'

test-unit: $(BUILD)/tests/programs/ordinary
