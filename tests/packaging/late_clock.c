/* Preloaded to put the date 20 years on. libfaketime misses a 32-bit system's 64-bit time calls. */
#include <dlfcn.h>
#include <time.h>

#ifdef __USE_TIME_BITS64
#define REAL_NAME "__clock_gettime64"
#else
#define REAL_NAME "clock_gettime"
#endif

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int clock_gettime(clockid_t clock, struct timespec *now)
{
    int (*real)(clockid_t, struct timespec *) = dlsym(RTLD_NEXT, REAL_NAME);
    int result = real(clock, now);
    if (result == 0 && clock == CLOCK_REALTIME)
        now->tv_sec += (time_t)20 * 365 * 86400;
    return result;
}
