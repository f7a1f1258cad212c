/* Between arrays with a row for each knot, and vectors with a lane for each. */

#define LANE_ARRAY(name, width) vec name[VECTORS(width) * LANES + 1]

/* These two move LANES rows, and touch up to a vector after them. */
static void rows_to_lanes(const double *rows, int width, vec *lanes) {
  for (int column = 0; column < width; column += LANES) {
    vec tile[LANES];
    UNROLL for (int i = 0; i < LANES; i++) tile[i] = LOAD(rows + i * width + column);
    transpose(tile);
    UNROLL for (int i = 0; i < LANES; i++) lanes[column + i] = tile[i];
  }
}

/* The last tile spills into the following rows, so it goes first and they overwrite the spill. */
static void lanes_to_rows(const vec *lanes, int width, double *rows) {
  for (int column = (VECTORS(width) - 1) * LANES; column >= 0; column -= LANES) {
    vec tile[LANES];
    UNROLL for (int i = 0; i < LANES; i++) tile[i] = lanes[MIN(column + i, width - 1)];
    transpose(tile);
    UNROLL for (int i = 0; i < LANES; i++) STORE(rows + i * width + column, tile[i]);
  }
}

/* The same for `count` rows of an array with nothing to spare. */
INLINE void read_rows(const double *rows, int count, int width, vec *lanes) {
  double padded[(width + 1) * LANES];
  memcpy(padded, rows, sizeof(double) * count * width);
  memset(padded + count * width, 0, sizeof padded - sizeof(double) * count * width);
  rows_to_lanes(padded, width, lanes);
}

INLINE void write_rows(const vec *lanes, int count, int width, double *rows) {
  double padded[(width + 1) * LANES];
  lanes_to_rows(lanes, width, padded);
  memcpy(rows, padded, sizeof(double) * count * width);
}
