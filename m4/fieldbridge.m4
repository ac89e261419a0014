dnl FB_LIBRARY(NAME, HEADER, LIBRARY, FUNCTION, DEBIAN-PACKAGE, [OTHER-LIBRARIES])
dnl Sets NAME_LIBS, or stops and names the package. Paho has no pkg-config file, so none is used.
AC_DEFUN([FB_LIBRARY], [
  fb_found=no
  AC_CHECK_HEADER([$2], [AC_CHECK_LIB([$3], [$4], [fb_found=yes], [], [$6])], [], [ ])
  AS_IF([test $fb_found = no],
    [AC_MSG_ERROR([lib$3 is missing; on Debian or Ubuntu, install the package $5])])
  AC_SUBST([$1_LIBS], [-l$3])
])

dnl Sets WARNING_CFLAGS, SAFETY_CFLAGS and SAFETY_LDFLAGS.
AC_DEFUN([FB_COMPILER_FLAGS], [
  WARNING_CFLAGS="-Wall -Wextra -Wconversion -Wshadow -Wformat=2 -Wmissing-prototypes"
  dnl Tables leave their rarely used columns out on purpose.
  WARNING_CFLAGS="$WARNING_CFLAGS -Wno-missing-field-initializers"
  AS_IF([test "$enable_werror" = yes], [WARNING_CFLAGS="$WARNING_CFLAGS -Werror"])

  SAFETY_CFLAGS="-fstack-protector-strong -fPIE"
  SAFETY_LDFLAGS="-pie -Wl,-z,relro,-z,now"
  AS_IF([test "$with_sanitizer" != no], [
    SAFETY_CFLAGS="$SAFETY_CFLAGS -fsanitize=$with_sanitizer -fno-sanitize-recover=all"
    SAFETY_CFLAGS="$SAFETY_CFLAGS -fno-omit-frame-pointer"
  ], [
    dnl FORTIFY needs optimisation, and a distribution's own level is left alone.
    AC_COMPILE_IFELSE([AC_LANG_SOURCE([[
#if defined _FORTIFY_SOURCE || !defined __OPTIMIZE__
#error
#endif
    ]])], [SAFETY_CFLAGS="$SAFETY_CFLAGS -D_FORTIFY_SOURCE=2"])
  ])
  dnl GCC 12 keeps values in register 3 over calls to local MIPS16 functions, whose
  dnl position-independent prologues overwrite it. OpenWrt compiles for MIPS16 by default.
  AC_COMPILE_IFELSE([AC_LANG_SOURCE([[
#if !defined __mips16 || defined __clang__
#error
#endif
  ]])], [SAFETY_CFLAGS="$SAFETY_CFLAGS -fno-ipa-ra"])
  AC_SUBST([WARNING_CFLAGS])
  AC_SUBST([SAFETY_CFLAGS])
  AC_SUBST([SAFETY_LDFLAGS])
])
