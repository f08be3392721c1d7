/** Runs a generated program once on a real runner, with at most one fault. */
import { AsyncLocalStorage } from "node:async_hooks";
import { setTimeout as delay } from "node:timers/promises";
import { createBuild, definitionsOf } from "../../../runner/core/build.ts";
import { executeInProcess } from "../../../runner/core/in-process.ts";
import { Runner } from "../../../runner/core/runner.ts";
import { openNodeSocket } from "../../../runner/node/socket.ts";
import { runs, wait } from "../../../sdk/index.ts";
import { collect } from "../../streams/support.ts";
import { clientFor } from "../client.ts";
import { tasksOf, text } from "./programs.ts";

/** `lose` is a `stop` whose last writes never arrive. `fail` throws in the task's code. */
export const FAULTS = ["stop", "lose", "drain", "cut", "fail"] as const;
export type Fault = { kind: (typeof FAULTS)[number]; point: string };

/** Longer than any program takes, and than a failed attempt waits for its steps. */
const HANG_MS = 50_000;

/** Each branch's chunks, among those of the code around it. Branches have no order among themselves. */
function textByLane(chunks) {
  const own = (lane: string) => chunks.filter((chunk) => lane.startsWith(chunk.lane)).map(({ at }) => at);
  return Object.fromEntries(chunks.map(({ lane }) => [lane, own(lane)]));
}

export async function play(environment, program, fault?: Fault) {
  const { trigger, retrieve, options } = clientFor(environment);
  const outsideTheRun = AsyncLocalStorage.snapshot();
  const points = new Set<string>();
  const wrongs: string[] = [];
  const steps: Record<string, { key: string; executions: number; hasReturned?: true }> = {};
  const children: Record<string, Set<string>> = {};
  const runners: Runner[] = [];
  const finished = Promise.withResolvers<void>();
  let messages = 0;
  let cut = () => {};
  let mute = () => {};

  function startRunner(): void {
    let isMuted = false;
    mute = () => (isMuted = true);
    const openSocket = (url, headers, events) => {
      const passing = (message: string) =>
        /"(journal|stored|resume)"/.test(message) && point(`message ${++messages}`);
      const socket = openNodeSocket(url, headers, {
        ...events,
        onMessage: (message) => (passing(message), events.onMessage(message)),
      });
      cut = () => (socket.close(), events.onClose(new Error("The test cut the socket")));
      return {
        close: () => socket.close(),
        send(message: string) {
          if (!isMuted || message.includes('"goodbye"')) socket.send(message);
          queueMicrotask(() => passing(message));
        },
      };
    };
    const onEvent = ({ type, start, result }: any) => {
      if (type === "finished" && start.task === "program" && result.retryDelayMs === undefined)
        finished.resolve();
    };
    const { concurrency } = program;
    runners.push(
      new Runner({
        client: options.clientConfig,
        manifest: build.manifest,
        execute: executeInProcess(build),
        name: "test",
        concurrency,
        openSocket,
        onEvent,
      }),
    );
  }

  function point(name: string): void {
    if (points.has(name)) return;
    points.add(name);
    if (name !== fault?.point) return;
    if (fault.kind === "fail") throw new Error("The test failed this attempt");
    outsideTheRun(() => {
      if (fault.kind === "cut") return cut();
      if (fault.kind === "lose") mute();
      runners[0][fault.kind === "drain" ? "drain" : "stop"]();
      startRunner();
    });
  }

  const tasks = tasksOf(program, {
    point,
    childRan: (at, id) => (children[at] ??= new Set()).add(id),
    stepBegan(at, key) {
      const seen = (steps[at] ??= { key, executions: 0 });
      seen.executions++;
      if (seen.hasReturned) wrongs.push(`Step ${at} ran again after its result was given`);
      if (seen.key !== key) wrongs.push(`Step ${at} had two idempotency keys`);
    },
    stepReturned(at) {
      if (steps[at]) steps[at].hasReturned = true;
      else wrongs.push(`Step ${at} gave a result without running`);
    },
    completeSoon: (id, at) =>
      outsideTheRun(async () => {
        await delay(Math.random() * 60);
        await wait.completeToken(id, `token ${at}`, options);
      }),
  });
  const build = await createBuild(definitionsOf(tasks));
  startRunner();
  try {
    const id = await trigger("program");
    const timer = setTimeout(() => finished.reject(new Error("The run hangs")), HANG_MS);
    await finished.promise
      .finally(() => clearTimeout(timer))
      .catch(async (error) => {
        throw new Error(`${error.message} as ${(await retrieve(id)).status}`);
      });
    const {
      status,
      error,
      output,
      metadata = {},
    }: any = await runs.poll(id, { pollIntervalMs: 20 }, options);
    const chunks = await collect(await text.read(id, { requestOptions: options }));
    const counts = (of, count) => Object.fromEntries(Object.entries(of).map(([at, it]) => [at, count(it)]));
    return {
      points: [...points],
      result: { status, error, output, wrongs, text: textByLane(chunks) },
      metadata,
      executions: counts(steps, (it) => it.executions),
      children: counts(children, (it) => it.size),
    };
  } finally {
    // No fault may start a runner after this.
    fault = undefined;
    await Promise.all(runners.map((runner) => (runner.stop(), runner.stopped)));
  }
}
