import assert from "node:assert/strict";
import { HOUR, MINUTE } from "../../shared/durations.ts";
import { readSettings } from "../../shared/settings.ts";
import { Checks } from "./checks.ts";
import { EngineObject } from "./engine-object.ts";
import { JournalRunner } from "./journal-runner.ts";
import { SimulatedCli } from "./official-cli.ts";
import { FakePostgres } from "./postgres.ts";
import { randomProgram, requestFor, sendBatch } from "./programs.ts";
import { QueueObject } from "./queue-object.ts";
import { SimulatedRunner } from "./runner.ts";
import { StreamObject } from "./stream-object.ts";
import { World } from "./world.ts";

const STORM_MS = 15_000;

const VARIABLES = {
  RUNNER_HEARTBEAT_INTERVAL: "1s",
  RUN_STALL_TIMEOUT: "8s",
  BATCH_QUEUE_DRR_QUANTUM: "2",
  BATCH_CONCURRENCY_LIMIT_DEFAULT: "2",
  BATCH_SEAL_TIMEOUT_MS: "40000",
};

function createSystem(seed) {
  const world = new World(seed);
  const settings = readSettings({ ...VARIABLES, FINISHED_RUN_WINDOW: world.pick(["1h", "1h", "2s"]) });
  const named = { id: "id", ref: "ref", slug: "slug", name: "name" };
  const limits = { runConcurrency: world.int(1, 6) };
  const environment = {
    id: "env",
    slug: "prod",
    type: "PRODUCTION",
    project: named,
    organization: named,
    limits,
  };
  const postgres = new FakePostgres(world);
  const engine = new EngineObject(world, postgres, environment, settings);
  const queue = new QueueObject(world, postgres, engine, settings);
  const checks = new Checks(world, environment, engine.sql);
  engine.onCommit.push((commit) => checks.afterCommit(commit));
  queue.afterChange.push((it) => checks.afterQueueChange(it));
  return {
    world,
    environment,
    settings,
    postgres,
    engine,
    queue,
    stream: new StreamObject(world, engine),
    checks,
    acknowledged: new Set(),
    callers: 0,
  };
}

function* caller(system, label) {
  const { world, engine } = system;
  yield world.int(0, STORM_MS / 2);
  if (world.random() < 0.3) {
    const requests = Array.from({ length: world.int(1, 6) }, (_, i) =>
      requestFor(randomProgram(world, 2), `${label}#${i}`),
    );
    yield* sendBatch(system, requests, {
      abandonAfter: world.fault("abandoned upload", 0.2) ? 2 : undefined,
    });
  } else {
    const options = world.pick([{}, {}, {}, { delay: "2s" }, { ttl: "1s" }, { priority: 10 }]);
    const request = requestFor(randomProgram(world, 0), label, options);
    yield* world.call(engine.operation("trigger", { request, identity: { requestKey: label } }));
    system.acknowledged.add(label);
  }
  system.callers--;
}

function* storm(system, executors, kinds) {
  const { world, engine, queue, stream, postgres, checks } = system;
  const replace = (retire) => {
    const index = world.int(0, executors.length - 1);
    retire(executors[index]);
    executors[index] = new (world.pick(kinds))(system);
  };
  const faults = {
    "engine restart": () => engine.restart(),
    "queue restart": () => queue.restart(),
    "stream restart": () => stream.restart(),
    "cut socket": () => world.pick(executors).socket?.cut(),
    "dead executor": () => replace((executor) => executor.die()),
    "drained runner": () => replace((executor) => (executor.drain ? executor.drain() : executor.die())),
    "Postgres outage": () => (postgres.downUntil = world.now + world.int(1000, 8000)),
    cancel: () => {
      const runId = world.pick([...checks.runs.keys()]) ?? "";
      world.spawn(world.send(engine.operation("cancelRun", { runId })));
    },
  };
  for (;;) {
    yield world.int(100, 2500);
    const name = world.pick(Object.keys(faults));
    if (world.fault(name, 1)) faults[name]();
  }
}

/** Plays one seed, and throws at the first broken promise. The trace is a hash of every change to every run. */
export function simulate(seed) {
  const system = createSystem(seed);
  const { world, engine, queue, checks } = system;
  const kinds = world.pick([
    [JournalRunner],
    [JournalRunner, JournalRunner],
    [JournalRunner, SimulatedRunner],
    [SimulatedRunner, SimulatedRunner],
    [SimulatedCli],
  ]);
  const executors = kinds.map((Executor) => new Executor(system));
  system.callers = world.int(2, 5);
  for (let i = 0; i < system.callers; i++) world.spawn(caller(system, `caller${i}`));
  world.spawn(storm(system, executors, kinds), () => world.isStormy);

  world.runUntil(() => false, STORM_MS);
  world.isStormy = false;
  const isQuiet = () => system.callers === 0 && checks.unfinished === 0 && queue.isIdle;
  // Late messages may start more work, so the quiet has to last.
  do assert.ok(world.runUntil(isQuiet, 20 * MINUTE), "some run never finished");
  while (world.runUntil(() => checks.unfinished > 0, 10_000));

  for (const executor of executors) executor.die();
  world.runUntil(() => false, 3 * HOUR);
  checks.atEnd(system);
  engine.sql.close();
  queue.sql.close();
  system.stream.sql.close();
  return { trace: checks.trace.digest("hex"), tally: world.tally };
}
