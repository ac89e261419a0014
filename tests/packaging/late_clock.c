/* Preloaded to put the date 20 years on. libfaketime misses a 32-bit system's 64-bit time calls,
 * and breaks Python's sleep. */
#include <dlfcn.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <time.h>

#ifdef __USE_TIME_BITS64
#define REAL_CLOCK_GETTIME "__clock_gettime64"
#define REAL_FSTATAT "__fstatat64_time64"
#else
#define REAL_CLOCK_GETTIME "clock_gettime"
#define REAL_FSTATAT "fstatat64"
#endif

enum {
    SHIFT_S = 20 * 365 * 86400
};

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
int clock_gettime(clockid_t clock, struct timespec *now)
{
    int (*real)(clockid_t, struct timespec *) = dlsym(RTLD_NEXT, REAL_CLOCK_GETTIME);
    int result = real(clock, now);
    if (result == 0 && clock == CLOCK_REALTIME)
        now->tv_sec += SHIFT_S;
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

/* The kernel dates files by the true clock, which would make every upload look abandoned. */
int fstatat(int folder, const char *name, struct stat *found, int flags)
{
    int (*real)(int, const char *, struct stat *, int) = dlsym(RTLD_NEXT, REAL_FSTATAT);
    int result = real(folder, name, found, flags);
    if (result == 0)
        found->st_mtime += SHIFT_S;
    return result;
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
