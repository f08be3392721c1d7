/** `fraction` is from 0 to 1, such as 0.99 for p99. */
export function percentile(values: ArrayLike<number>, fraction: number): number {
  if (values.length === 0) throw new Error("There are no samples");
  const sorted = Float64Array.from(values).sort();
  return sorted[Math.max(Math.ceil(fraction * sorted.length) - 1, 0)] as number;
}

export async function elapsedMs(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

export async function perSecond(count: number, work: () => Promise<unknown>): Promise<number> {
  return (count * 1000) / (await elapsedMs(work));
}

export async function median(rounds: number, take: () => Promise<number>): Promise<number> {
  const samples: number[] = [];
  for (let round = 0; round < rounds; round++) samples.push(await take());
  return percentile(samples, 0.5);
}

/** Each contender's median. They take turns in every round, so that a noisy moment does not fall on one alone. */
export async function medians<Contender extends { name: string }>(
  contenders: readonly Contender[],
  rounds: number,
  take: (contender: Contender) => Promise<number>,
): Promise<Record<string, number>> {
  const samples = contenders.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, contender] of contenders.entries()) samples[index]?.push(await take(contender));
  }
  return Object.fromEntries(
    contenders.map(({ name }, index) => [name, percentile(samples[index] ?? [], 0.5)]),
  );
}
