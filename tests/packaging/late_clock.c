/* Preloaded to put the date 20 years on. libfaketime misses a 32-bit system's 64-bit time calls,
 * and breaks Python's sleep. */
#include <dlfcn.h>
#include <sys/time.h>
#include <time.h>

#ifdef __USE_TIME_BITS64
#define REAL_NAME "__clock_gettime64"
#else
#define REAL_NAME "clock_gettime"
#endif

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
int clock_gettime(clockid_t clock, struct timespec *now)
{
    int (*real)(clockid_t, struct timespec *) = dlsym(RTLD_NEXT, REAL_NAME);
    int result = real(clock, now);
    if (result == 0 && clock == CLOCK_REALTIME)
        now->tv_sec += (time_t)20 * 365 * 86400;
    return result;
}

int gettimeofday(struct timeval *out, void *zone)
{
    struct timespec now;
    int result = clock_gettime(CLOCK_REALTIME, &now);
    (void)zone;
    *out = (struct timeval){now.tv_sec, now.tv_nsec / 1000};
    return result;
}

time_t time(time_t *out)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    if (out)
        *out = now.tv_sec;
    return now.tv_sec;
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
