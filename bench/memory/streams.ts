import { type BenchStream, recordOf, tideway } from "../streams/contenders.ts";
import { follow, readAll } from "../streams/workloads.ts";
import type { MemoryCase } from "../memory.ts";

const RECORDS_PER_REQUEST = 10_000;

async function fill(stream: BenchStream, count: number): Promise<void> {
  for (let first = 0; first < count; first += RECORDS_PER_REQUEST) {
    const length = Math.min(RECORDS_PER_REQUEST, count - first);
    await stream.append(
      Array.from({ length }, (_, index) => recordOf(first + index)),
      0,
      first,
    );
  }
}

export const cases: MemoryCase[] = [
  {
    work: "A 300 MiB stream, read twice beside 20 stalled readers",
    async run(environment, { quick }) {
      const count = Math.floor(((quick ? 30 : 300) * 2 ** 20) / (recordOf(0).length + 1));
      const stream = await tideway(environment).createStream();
      const hangUps = await Promise.all(Array.from({ length: 20 }, () => stream.stall()));
      const { done } = await follow(stream, count);
      await Promise.all([fill(stream, count), done]);
      await readAll(stream, count);
      for (const hangUp of hangUps) hangUp();
    },
  },
];
