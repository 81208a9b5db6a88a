# What one kind of update has done with its measurements.

string name
bool enabled
Count[] counts  # by verdict

string VERDICT_USED=used
string VERDICT_WEAKENED=weakened
string VERDICT_REJECTED=rejected
string VERDICT_SKIPPED=skipped
string VERDICT_RESET=reset

# The newest measurement. The verdict is empty if there has been none.
builtin_interfaces/Time stamp
string verdict
string reason  # begins with "set aside: " for as long as the filter does without this sensor
float64[] innovation  # measured minus predicted, SI units
float64[] sigma  # of the innovation
float64 weight  # from 0 to 1
