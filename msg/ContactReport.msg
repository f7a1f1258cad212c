# Where the feet's contacts differ from the plan, for the MPC.

float64 friction                # the coefficient that slips have shown; 2 if there have been none
uint32 misses                   # how often a foot has found no ground where it was due
float64[4] retry_ends           # s, the stamp at which a struck foot will land, or else 0
