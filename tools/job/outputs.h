// What a job leaves behind: its statistics, its recording and its summary.
#ifndef UPAGER_JOB_OUTPUTS_H
#define UPAGER_JOB_OUTPUTS_H

#include "tools/job/prepare.h"

bool outputs_open(struct job *job, char problem[WIRE_TEXT_BYTES]);

// Prints the summary and writes the statistics. False, having said why, if they cannot be written.
bool outputs_finish(const struct job *job, const struct wire_status *status);

#endif
