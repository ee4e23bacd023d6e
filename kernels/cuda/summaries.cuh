// Turns a block's tallies into the variables of a result, so that only those leave the device.
// It gives the same bits as gpu_engine/engine/statistics.py. One build serves every model.

namespace colony {

struct Point {
  const Summary& summary;
  const Wide* counters;  // from the summary's first
  const float* records;  // likewise, and from this point's first replicate
  Wide record_stride;
  int replicates;

  DEVICE Wide count(int row, int plane = 0) const { return counters[plane * summary.rows + row]; }

  // Of the replicates times the sum of squares, less the square of the sum: exact in 128 bits.
  DEVICE double scatter(int row) const {
    const Wide sum = count(row, SUM), squares = count(row, SQUARES), scaled = squares * replicates;
    const Wide low = scaled - sum * sum;
    const Wide high = count(row, SQUARES_CARRY) * replicates + __umul64hi(squares, replicates) -
                      __umul64hi(sum, sum) - (scaled < sum * sum);
    if (!high) return (double)low;
    const int shift = 64 - __clzll(high);
    const bool has_rest = low << (64 - shift);  // which breaks a tie in the rounding
    return (double)(high << (64 - shift) | low >> shift | has_rest) * (double)(1ull << shift);
  }

  DEVICE double share(int row) const {
    Wide all = 0;
    for (int k = 0; k < summary.rows; k++) all += count(k);
    return (double)count(row) / (double)(all ? all : 1);
  }

  // The least value that `rank` replicates do not exceed, by bisection over whole numbers.
  DEVICE float ranked(int row, int rank) const {
    const float* const values = records + row * record_stride;
    float low = values[0], high = low;
    for (int k = 1; k < replicates; k++) low = min(low, values[k]), high = max(high, values[k]);
    while (low < high) {
      const float halfway = 0.5f * (low + high), middle = halfway < high ? halfway : low;
      float below = low, above = high;
      int within = 0;
      for (int k = 0; k < replicates; k++) {
        const float value = values[k];
        within += value <= middle;
        if (value <= middle) below = max(below, value);
        else above = min(above, value);
      }
      if (within >= rank) high = below;
      else low = above;
    }
    return low;
  }

  DEVICE double value(int cell, const double* tables) const {
    const int row = cell % summary.rows, leading = cell / summary.rows;
    const double* const table = tables + summary.table;
    if (summary.method == LOOK_UP) return table[count(row)];
    if (summary.method == MEAN) return (double)count(row, SUM) / summary.factor;
    if (summary.method == MEAN_ERROR) return ::sqrt(scatter(row) * summary.factor);
    if (summary.method == SHARE) return share(row);
    if (summary.method == QUANTILE) return ranked(row, (int)table[leading]) / summary.factor;
    return records[row * record_stride + leading] / summary.factor;
  }
};

}  // namespace colony

// A thread block takes one piece of one variable at one design point.
extern "C" __global__ void summarise(const colony::Summing summing, const colony::Summary* __restrict__ pieces,
                                     const double* __restrict__ tables, const unsigned long long* __restrict__ counters,
                                     const float* __restrict__ records, unsigned char* __restrict__ results) {
  using namespace colony;
  const Wide index = blockIdx.x / summing.pieces;
  const Summary& summary = pieces[blockIdx.x % summing.pieces];
  const Point point = {summary, counters + index * summing.counters_per_point + summary.counters,
                       records + summary.records * summing.record_stride + index * summing.replicates,
                       summing.record_stride, summing.replicates};
  unsigned char* const out = results + summary.bytes_before * summing.points;
  for (int cell = summary.first_cell + threadIdx.x; cell < summary.end_cell; cell += blockDim.x) {
    const double value = point.value(cell, tables);
    const Wide place = index * summary.cells + cell;
    if (summary.type == FLOAT64) ((double*)out)[place] = value;
    else if (summary.type == FLOAT32) ((float*)out)[place] = (float)value;
    else if (summary.type == INT64) ((long long*)out)[place] = (long long)value;
    else ((int*)out)[place] = (int)value;
  }
}
