export interface Scale {
  readonly logarithmic: boolean;
  readonly ticks: readonly number[];
  /** From 0 at the first tick to 1 at the last. */
  place(value: number): number;
}

const MOST_TICKS = 6;

function steps(count: number, at: (index: number) => number): number[] {
  return Array.from({ length: count + 1 }, (_, index) => at(index));
}

/** From zero, unless the values lie so far apart that the small ones would vanish. */
export function scaleFor(values: readonly number[]): Scale {
  const positive = values.filter((value) => value > 0);
  const most = positive.reduce((a, b) => Math.max(a, b), 0) || 1;
  const least = positive.reduce((a, b) => Math.min(a, b), most);
  if (most / least > 30) {
    const first = Math.floor(Math.log10(least));
    const decades = Math.ceil(Math.log10(most)) - first;
    const stride = Math.ceil(decades / MOST_TICKS);
    const count = Math.ceil(decades / stride);
    return {
      logarithmic: true,
      ticks: steps(count, (index) => 10 ** (first + index * stride)),
      place: (value) => (value > 0 ? (Math.log10(value) - first) / (count * stride) : 0),
    };
  }
  const power = 10 ** Math.floor(Math.log10(most / 5));
  const step = power * ([1, 2, 5].find((factor) => factor * power * 5 >= most) ?? 10);
  const count = Math.min(MOST_TICKS, Math.ceil(most / step));
  return {
    logarithmic: false,
    ticks: steps(count, (index) => index * step),
    place: (value) => Math.max(0, value) / (count * step),
  };
}
