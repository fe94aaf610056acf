#define WIDTH (4 * 2) /* bits */
#define JOIN(a, b) a ## b
#define TEXT(x) #x
#define FIELDS(first, ...) first : WIDTH; \
    __VA_ARGS__
#if defined(JOIN) && (WIDTH << 1) > 3 ? 1 : 0
header_type JOIN(some, _t) { fields { FIELDS(a, b : 8;) } }
#elif !defined TEXT
#error TEXT(no)
#else
#include <core.p4>
#endif
#undef WIDTH
#line 7 "other.p4"
#ifndef WIDTH // gone
#endif
