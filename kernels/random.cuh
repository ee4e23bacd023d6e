// Counter-based random numbers: Threefry-4x32 with 13 rounds (Salmon, Moraes, Dror & Shaw
// 2011). A draw is a pure function of its address, so nothing is stored or shared.

namespace colony {

struct Block { Bits word[4]; };
struct Key { unsigned word[4]; };

DEVICE Bits rotated(Bits x, int places) { return (x << places) | (x >> (32 - places)); }

DEVICE void mix(Bits& a, Bits& b, int rotation) {
  a += b;
  b = rotated(b, rotation) ^ a;
}

DEVICE Block threefry(Block counter, Key key) {
  constexpr int ROUNDS = 13;
  constexpr int ROTATIONS[8][2] = {{10, 26}, {11, 21}, {13, 27}, {23, 5},
                                   {6, 20},  {17, 11}, {25, 10}, {18, 20}};
  const unsigned parity = 0x1bd11bdau ^ key.word[0] ^ key.word[1] ^ key.word[2] ^ key.word[3];
  const unsigned schedule[5] = {key.word[0], key.word[1], key.word[2], key.word[3], parity};
  Bits x0 = counter.word[0], x1 = counter.word[1], x2 = counter.word[2], x3 = counter.word[3];
  UNROLL for (int round = 0; round < ROUNDS; round++) {
    if (round % 4 == 0) {
      const unsigned injection = round / 4;
      x0 += schedule[injection % 5];
      x1 += schedule[(injection + 1) % 5];
      x2 += schedule[(injection + 2) % 5];
      x3 += schedule[(injection + 3) % 5] + injection;
    }
    if (round % 2 == 0) {
      mix(x0, x1, ROTATIONS[round % 8][0]);
      mix(x2, x3, ROTATIONS[round % 8][1]);
    } else {
      mix(x0, x3, ROTATIONS[round % 8][0]);
      mix(x2, x1, ROTATIONS[round % 8][1]);
    }
  }
  return {{x0, x1, x2, x3}};
}

// The blocks of one seed, replicate, year, site and purpose.
struct Stream {
  Bits replicate_low, replicate_high;
  unsigned seed_low, seed_high;
  unsigned year_and_site;  // 16 bits each
  unsigned first_block;    // the purpose in the top 8 bits, leaving 24 for the index

  DEVICE Block block(Bits index = 0u) const {
    return threefry({{replicate_low, replicate_high, year_and_site, index + first_block}},
                    {{seed_low, seed_high, 0u, 0u}});
  }

  // One of 65,536 streams within this one, of 256 blocks each.
  DEVICE Stream part(unsigned k) const {
    Stream within = *this;
    within.first_block += k << 8;
    return within;
  }
};

// A run of words that begins at a block, for a loop that takes the same number at every site. A
// word costs under half as much as a block's. This is Doty-Humphrey's generator SFC32.
struct Sequence {
  Bits a, b, c, counter;

  DEVICE explicit Sequence(const Block& from) : a(from.word[0]), b(from.word[1]), c(from.word[2]), counter(from.word[3]) {}

  DEVICE Bits next() {
    const Bits word = a + b + counter;
    counter += 1u;
    a = b ^ (b >> 9);
    b = c + (c << 3);
    c = rotated(c, 21) + word;
    return word;
  }
};

// In [0, 1), in steps of 2^-24: `uniform(word) < p` is never true at p = 0 and always at 1.
DEVICE Real uniform(Bits word) { return to_real(as_int(word >> 8)) * 0x1p-24f; }

// In (0, 1), in steps of 2^-16, from the bytes that `uniform` leaves unused in two words.
DEVICE Real spare_uniform(Bits a, Bits b) {
  return fma(to_real(as_int((a & 0xffu) << 8 | (b & 0xffu))), 0x1p-16f, 0x1p-17f);
}

// In (0, 1], in steps of 2^-31 near 0: for logarithms and small tail probabilities.
DEVICE Real positive_uniform(Bits word) {
  return fma(to_real(as_int(word >> 1)), 0x1p-31f, 0x1p-32f);
}

}  // namespace colony
