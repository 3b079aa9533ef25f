// The cost models, which `esc-adaptive` decides by and `upager model` and `upager lab` print.
#include "pager/policy/model.h"

#include <math.h>

double model_dirty_victim(double write_time, double read_time, double returns)
{
    return write_time + model_clean_victim(read_time, returns);
}

double model_clean_victim(double read_time, double returns)
{
    return returns * read_time;
}

double model_search(double scan_time, double distance, double fixed_time, double write_time)
{
    return scan_time * distance + fixed_time + write_time;
}

double model_search_reach(double scan_time, double write_time)
{
    return write_time / scan_time;
}

double model_scan(double frames, double class00, double class10)
{
    if (class00 > 0)
        return (frames + 1) / (class00 + 1);
    return class10 > 0 ? frames + (frames + 1) / (class10 + 1) : frames + 1;
}

double model_throughput(double scan_rate, double clean_share, double dirty_share,
                        double writes_in_flight, double write_time)
{
    return scan_rate * clean_share + fmin(scan_rate * dirty_share, writes_in_flight / write_time);
}

double model_lead(double hand_rate, double cleaning_time)
{
    return hand_rate * cleaning_time;
}

double model_laundered(double pages, double cleaning_rate, double lap_time)
{
    const double cleanings = cleaning_rate * lap_time;
    return cleanings > 0 ? pages * (1 + expm1(-cleanings) / cleanings) : 0;
}

double model_amplification(double unit_bytes, double changed_bytes)
{
    return unit_bytes / changed_bytes;
}
