/* Vectors as wide as the target's registers, in the dialect that GCC and Clang share. They hold
 * doubles, or floats in a unit that defines SINGLE. */
#include <math.h>
#include <string.h>

#ifdef SINGLE
typedef float real;
#define INTEGER int
#else
typedef double real;
#define INTEGER long long
#endif

#if defined(__AVX512F__) || (defined(__AVX__) && defined(SINGLE))
#define LANES 8
#elif defined(__AVX__) || defined(SINGLE)
#define LANES 4
#else
#define LANES 2
#endif

#define WIDE vector_size(sizeof(real) * LANES)
typedef real vec __attribute__((WIDE, may_alias));
typedef real unaligned_vec __attribute__((WIDE, may_alias, aligned(sizeof(real))));
typedef INTEGER mask __attribute__((WIDE));
typedef unsigned INTEGER bits __attribute__((WIDE));

#define INLINE static inline __attribute__((always_inline))
#define EXPORT __attribute__((visibility("default")))
#define UNROLL _Pragma("GCC unroll 16")
#define VECTORS(n) (((n) + LANES - 1) / LANES)
#define MIN(a, b) ((a) < (b) ? (a) : (b))

#define LOAD(address) (*(const unaligned_vec *)(address))
#define STORE(address, value) (*(unaligned_vec *)(address) = (value))
/* For a vector with several uses, which GCC would load anew for each. */
#define LOAD_ONCE(vector) (*(const volatile vec *)&(vector))
#define SPLAT(scalar) ((real)(scalar) - (vec){0})
#define SELECT(where, a, b) ((vec)(((mask)(where) & (mask)(a)) | (~(mask)(where) & (mask)(b))))
#define ABS(a) ((vec)((bits)(a) << 1 >> 1))

INLINE vec larger(vec a, vec b) { return SELECT(a > b, a, b); }

INLINE double sum_of(vec a) {
  double sum = 0;
  UNROLL for (int i = 0; i < LANES; i++) sum += a[i];
  return sum;
}

INLINE double largest_of(vec a) {
  double most = a[0];
  UNROLL for (int i = 1; i < LANES; i++) most = a[i] > most ? a[i] : most;
  return most;
}

/* For short rows, for which memcpy would be a call. */
INLINE void copy_row(real *restrict to, const real *restrict from, int count) {
  const int whole = count / LANES * LANES;
  UNROLL for (int i = 0; i < whole; i += LANES) STORE(to + i, LOAD(from + i));
  UNROLL for (int i = whole; i < count; i++) to[i] = from[i];
}

INLINE void add_row(real *restrict to, const real *restrict from, int count) {
  const int whole = count / LANES * LANES;
  UNROLL for (int i = 0; i < whole; i += LANES) STORE(to + i, LOAD(to + i) + LOAD(from + i));
  UNROLL for (int i = whole; i < count; i++) to[i] += from[i];
}

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif

/* Exchange the off-diagonal blocks of each pair of rows that are `step` apart. */
#define LIST(...) __VA_ARGS__
#define EXCHANGE(tile, step, first, second)                \
  UNROLL for (int i = 0; i < LANES; i++) if (!(i & step)) { \
    vec a = tile[i], b = tile[i | step];                   \
    tile[i] = SHUFFLE(a, b, LIST first);                   \
    tile[i | step] = SHUFFLE(a, b, LIST second);           \
  }

INLINE void transpose(vec tile[LANES]) {
#if LANES == 8
  EXCHANGE(tile, 1, (0, 8, 2, 10, 4, 12, 6, 14), (1, 9, 3, 11, 5, 13, 7, 15))
  EXCHANGE(tile, 2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15))
  EXCHANGE(tile, 4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15))
#elif LANES == 4
  EXCHANGE(tile, 1, (0, 4, 2, 6), (1, 5, 3, 7))
  EXCHANGE(tile, 2, (0, 1, 4, 5), (2, 3, 6, 7))
#else
  EXCHANGE(tile, 1, (0, 2), (1, 3))
#endif
}

/* In maths.c. The arrays hold whole vectors. */
void sines_and_cosines(int vectors, const vec *angles, vec *sines, vec *cosines);
vec vector_log(vec x);
vec vector_sqrt(vec x);
vec each_lane(double (*function)(double), vec x);
vec each_lane2(double (*function)(double, double), vec x, vec y);
