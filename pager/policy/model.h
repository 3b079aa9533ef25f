// The cost models of eviction and cleaning. Each takes its times in any one unit.
#ifndef UPAGER_POLICY_MODEL_H
#define UPAGER_POLICY_MODEL_H

// What evicting a page costs, given how many times it is expected to be read back.
double model_dirty_victim(double write_time, double read_time, double returns);
double model_clean_victim(double read_time, double returns);

// What a victim costs that lies `distance` frames on; a clean one has no write time.
double model_search(double scan_time, double distance, double fixed_time, double write_time);
// How much further on than a dirty page a clean one may lie, and still be the cheaper.
double model_search_reach(double scan_time, double write_time);

// Inspections to find a victim among frames of which `class00` and `class10` are of those classes.
double model_scan(double frames, double class00, double class10);

// Victims in a unit of time, when the hand finds these shares of pages unreferenced.
double model_throughput(double scan_rate, double clean_share, double dirty_share,
                        double writes_in_flight, double write_time);

// Frames by which the cleaning hand must lead.
double model_lead(double hand_rate, double cleaning_time);

// How many of `pages` in class 11 are cleaned before the hand arrives.
double model_laundered(double pages, double cleaning_rate, double lap_time);

// Bytes written for each byte changed.
double model_amplification(double unit_bytes, double changed_bytes);

#endif
