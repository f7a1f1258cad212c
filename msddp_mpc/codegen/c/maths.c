/* The functions that robot models call most, on whole vectors. libm takes unusual arguments. */

/* Adding this rounds to a whole number, and leaves that number in the lowest bits. */
#define ROUNDER 0x1.8p52

INLINE int all_lanes(mask condition) {
  long long all = -1;
  UNROLL for (int i = 0; i < LANES; i++) all &= condition[i];
  return all != 0;
}

/* c[0] + c[1] z + ..., as two chains that run side by side. `count` is even. */
INLINE vec polynomial(const double *c, int count, vec z) {
  vec square = z * z, even = SPLAT(c[count - 2]), odd = SPLAT(c[count - 1]);
  UNROLL for (int i = count - 4; i >= 0; i -= 2) {
    even = even * square + c[i];
    odd = odd * square + c[i + 1];
  }
  return even + odd * z;
}

/* Taylor series, exact to rounding within pi/4 of zero. */
static const double SINE[] = {
    -1 / 6.,        1 / 120.,        -1 / 5040.,          1 / 362880.,
    -1 / 39916800., 1 / 6227020800., -1 / 1307674368000., 1 / 355687428096000.};
static const double COSINE[] = {
    -1 / 2.,       1 / 24.,        -1 / 720.,         1 / 40320.,
    -1 / 3628800., 1 / 479001600., -1 / 87178291200., 1 / 20922789888000.};

void sines_and_cosines(int vectors, const vec *angles, vec *sines, vec *cosines) {
  mask in_range = ~(mask){0};
  for (int i = 0; i < vectors; i++) {
    vec x = angles[i], shifted = x * M_2_PI + ROUNDER, quarters = shifted - ROUNDER;
    /* pi/2 in three parts, the first two so short that their products are exact. */
    vec r = x - quarters * 0x1.921fb544p0 - quarters * 0x1.0b4611a6p-34 -
            quarters * 0x1.3198a2e037073p-69;
    vec z = r * r, s = r + r * z * polynomial(SINE, 8, z), c = 1 + z * polynomial(COSINE, 8, z);
    bits quadrant = (bits)shifted, swap = -(quadrant & 1);
    sines[i] = (vec)((bits)SELECT(swap, c, s) ^ (quadrant >> 1 << 63));
    cosines[i] = (vec)((bits)SELECT(swap, s, c) ^ ((quadrant + 1) >> 1 << 63));
    in_range &= (mask)(ABS(x) < 1e6);
  }
  if (all_lanes(in_range)) return;
  for (int i = 0; i < vectors; i++) {
    sines[i] = each_lane(sin, angles[i]);
    cosines[i] = each_lane(cos, angles[i]);
  }
}

static const double ATANH[] = {1 / 3.,  1 / 5.,  1 / 7.,  1 / 9.,  1 / 11.,
                               1 / 13., 1 / 15., 1 / 17., 1 / 19., 1 / 21.};

/* x = m 2^e with m between sqrt(1/2) and sqrt(2), and log m = 2 atanh((m - 1) / (m + 1)). */
vec vector_log(vec x) {
  if (!all_lanes((mask)(x > 1e-300) & (mask)(x < 1e300))) return each_lane(log, x);
  bits one = (bits)SPLAT(1), biased = ((bits)x + one - (bits)SPLAT(M_SQRT1_2)) >> 52;
  vec m = (vec)((bits)x - (biased << 52) + one);
  vec e = (vec)(biased | (bits)SPLAT(ROUNDER)) - (ROUNDER + 1023);
  vec t = (m - 1) / (m + 1), z = t * t;
  return e * M_LN2 + 2 * (t + t * z * polynomial(ATANH, 10, z));
}

vec vector_sqrt(vec x) {
  UNROLL for (int i = 0; i < LANES; i++) x[i] = sqrt(x[i]);
  return x;
}

vec each_lane(double (*function)(double), vec x) {
  for (int i = 0; i < LANES; i++) x[i] = function(x[i]);
  return x;
}

vec each_lane2(double (*function)(double, double), vec x, vec y) {
  for (int i = 0; i < LANES; i++) x[i] = function(x[i], y[i]);
  return x;
}
