// Runs one Check suite, and prints a line for each test in the form that tests/run.py reads.
#include <stdlib.h>
#include <string.h>

#include "tests/unit/unit.h"

int main(void)
{
    // Check's own 4 s is too short for a sanitized build on a busy machine.
    setenv("CK_DEFAULT_TIMEOUT", "60", 0);
    SRunner *const runner = srunner_create(test_suite());
    srunner_run_all(runner, CK_VERBOSE);

    int status = EXIT_SUCCESS;
    TestResult **const failures = srunner_failures(runner);
    for (int i = 0; i < srunner_ntests_failed(runner); i++)
        if (strncmp(tr_msg(failures[i]), SKIP_PREFIX, strlen(SKIP_PREFIX)) != 0)
            status = EXIT_FAILURE;
    free(failures);
    srunner_free(runner);
    return status;
}
