import { startServer } from "../test/support/server.ts";
import {
  type Contender,
  durableStreams,
  recordOf,
  redisStreams,
  startDurableStreams,
  tideway,
} from "./streams/contenders.ts";
import { type ProtocolServer, protocolAppendRate, protocolCatchUpRate } from "./streams/protocol.ts";
import {
  ROW_COUNTER,
  type RowsQuery,
  rowCounterWorker,
  rowsPerThousandRecords,
} from "./streams/rows-written.ts";
import {
  catchUpRate,
  fanOutP99Ms,
  filledStream,
  ingestRate,
  pipeRate,
  readAll,
  singleAppendRate,
  writeToReadMs,
} from "./streams/workloads.ts";
import { elapsedMs, medians } from "./support/measure.ts";
import { formatNumber } from "./support/result.ts";
import type { Measured, Suite } from "./support/suite.ts";

const FULL = {
  rounds: 3,
  records: 300_000,
  pings: 500,
  readers: 1000,
  fanOutRecords: 1000,
  appendMs: 2000,
  long: 1_000_000,
};
const QUICK = {
  rounds: 1,
  records: 30_000,
  pings: 50,
  readers: 100,
  fanOutRecords: 50,
  appendMs: 300,
  long: 30_000,
};

const ROW_CASES: [string, RowsQuery][] = [
  ["a fast writer, 1,000 records a commit", { kind: "chunks", recordsPerCommit: 1000 }],
  ["10 records a commit", { kind: "chunks", recordsPerCommit: 10 }],
  ["a slow writer, 1 record a commit", { kind: "chunks", recordsPerCommit: 1 }],
  ["the append route, 1 record a commit", { kind: "keyed", recordsPerCommit: 1 }],
];

/** The time to connect with a cursor and receive the last ten records, in a long stream and a short one. */
async function resumeCost(contender: Contender, longCount: number): Promise<Measured> {
  const streamOf = async (name: string, count: number) => ({
    name,
    count,
    stream: await filledStream(contender, count),
  });
  const streams = [await streamOf("long", longCount), await streamOf("short", 1000)];
  const { long = Number.NaN, short = Number.NaN } = await medians(streams, 200, ({ stream, count }) =>
    elapsedMs(() => readAll(stream, count, { from: count - 10 })),
  );
  return { unit: "×", better: "lower", tideway: long / short, targets: [{ value: 2 }] };
}

export const suite: Suite = async (bench) => {
  const size = bench.quick ? QUICK : FULL;
  const server = await startServer({ workers: [await rowCounterWorker()] });
  bench.defer(() => server.stop());
  // The default request rate limit is below what 64 connections send.
  const environment = await server.createEnvironment({ slug: "prod", limits: { requestRate: 1_000_000 } });
  const ours = tideway(environment);
  const peerOrigin = await startDurableStreams(bench);
  const contenders = [ours, await redisStreams(bench), durableStreams(peerOrigin)];

  type Take = (contender: Contender) => Promise<number>;
  const compare = (
    work: string,
    shape: Omit<Measured, "tideway">,
    take: Take,
    { warmUp = take, rounds = size.rounds } = {},
  ): Promise<void> =>
    bench.measure(work, async () => {
      await medians(contenders, 1, warmUp);
      const { [ours.name]: figure = Number.NaN, ...peers } = await medians(contenders, rounds, take);
      return { ...shape, tideway: figure, peers };
    });
  const rate = { unit: "records/s", better: "higher" } as const;
  const delay = { unit: "ms", better: "lower" } as const;

  await compare("Ingest on one stream", rate, (each) => ingestRate(each, size.records));
  await compare("Ingest through `streams.pipe`", rate, (each) => pipeRate(each, size.records));
  await compare("Catch-up read", { ...rate, targets: [{ ratio: 2.5, peer: "Durable Streams" }] }, (each) =>
    catchUpRate(each, size.records),
  );
  await compare(
    "Write to read, one reader, p50",
    { ...delay, targets: [{ ratio: 1.2, peer: "Redis" }] },
    (each) => writeToReadMs(each, size.pings),
  );
  await compare(
    "One record a request, 64 writers",
    { ...rate, targets: [{ ratio: 1, peer: "Redis" }] },
    (each) => singleAppendRate(each, 64, size.appendMs),
  );
  await compare(
    `${formatNumber(size.readers)} readers at 100 records/s, p99`,
    { ...delay, targets: [{ ratio: 0.15, peer: "Redis" }] },
    (each) => fanOutP99Ms(each, size.readers, 100, size.fanOutRecords),
    // One round has a sample for every record and reader.
    { warmUp: (each) => fanOutP99Ms(each, 100, 100, 50), rounds: 1 },
  );

  const protocolServers: ProtocolServer[] = [
    {
      name: ours.name,
      baseUrl: `${environment.apiUrl}/v1/stream`,
      headers: { authorization: `Bearer ${environment.secretKey}` },
    },
    { name: "Durable Streams", baseUrl: `${peerOrigin}/v1/stream`, headers: {} },
  ];
  const compareOnProtocol = (
    work: string,
    take: (server: ProtocolServer) => Promise<number>,
  ): Promise<void> =>
    bench.measure(`Durable Streams client: ${work}`, async () => {
      await medians(protocolServers, 1, take);
      const { [ours.name]: figure = Number.NaN, ...peers } = await medians(
        protocolServers,
        size.rounds,
        take,
      );
      return { ...rate, targets: [{ ratio: 2, peer: "Durable Streams" }], tideway: figure, peers };
    });
  await compareOnProtocol("appends, 64 writers", (each) => protocolAppendRate(each, 64, size.appendMs));
  // The client overflows its stack on a response of 300,000 records, which the peer would send.
  await compareOnProtocol("catch-up read", (each) => protocolCatchUpRate(each, size.records / 3));

  await bench.measure(
    `Time to resume near the end of ${formatNumber(size.long)} records, against 1,000`,
    () => resumeCost(ours, size.long),
  );
  for (const [name, query] of ROW_CASES) {
    await bench.measure(`SQLite rows for 1,000 records: ${name}`, async () => ({
      unit: "",
      better: "lower",
      tideway: await rowsPerThousandRecords(server.workerUrls[ROW_COUNTER] ?? "", recordOf(0), query),
    }));
  }
};
