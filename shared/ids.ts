/** A source of numbers in [0, 1). Decisions are handed one, so that a simulation can replay them. */
export type Random = () => number;

const pool = new Uint32Array(1024);
let unused = 0;

export const secureRandom: Random = () => {
  if (unused === 0) unused = crypto.getRandomValues(pool).length;
  return (pool[--unused] ?? 0) / 2 ** 32;
};

// Thirty bits give exactly six base-32 digits, so no digit is likelier than another.
const SIX_DIGITS = 2 ** 30;

/** Lower-case letters and digits, with five bits of randomness each. */
export function randomText(length: number, random: Random = secureRandom): string {
  let text = "";
  while (text.length < length) {
    text += Math.floor(random() * SIX_DIGITS)
      .toString(32)
      .padStart(6, "0");
  }
  return text.slice(0, length);
}

/** An id such as `batch_…`, which sorts by creation time. */
export function newId(prefix: string, now: number = Date.now(), random: Random = secureRandom): string {
  return `${prefix}_${Math.floor(now).toString(32).padStart(9, "0")}${randomText(14, random)}`;
}

const RUN_ID = /^run_([0-9a-v]{8})[0-9a-v]{18}$/;

/** A run's id carries its number, so the engine finds the row without an index and ids sort by creation. */
export function newRunId(number: number, random: Random): string {
  return `run_${number.toString(32).padStart(8, "0")}${randomText(18, random)}`;
}

export function runNumberOf(id: string): number | undefined {
  const digits = RUN_ID.exec(id)?.[1];
  return digits === undefined ? undefined : Number.parseInt(digits, 32);
}
