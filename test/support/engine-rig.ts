import { Engine } from "../../durable-objects/run-engine/engine.ts";
import { applyRunnerMessage } from "../../durable-objects/run-engine/executors/runner-conversation.ts";
import { disconnectRunner } from "../../durable-objects/run-engine/executors/runners.ts";
import { acknowledgeOutbox, readOutbox } from "../../durable-objects/run-engine/history/outbox.ts";
import { OPERATIONS } from "../../durable-objects/run-engine/operations.ts";
import { secureRandom } from "../../shared/ids.ts";
import { jsonPacket } from "../../shared/packets.ts";
import { readSettings } from "../../shared/settings.ts";

/** The engine on a hand-turned clock, with runners that do only what a test tells them to. */
export function engineRig(sql, { type = "PRODUCTION", limits = {}, vars = {} } = {}) {
  let now = Date.UTC(2030, 0, 1);
  const runners = new Map();
  const wakeUps = [];
  const onCommit = (commit) => {
    wakeUps.push(...commit.wakeUps);
    for (const [id, work] of commit.work) {
      runners.get(id).serial = work.serial ?? runners.get(id).serial;
      runners.get(id).isDrained ||= work.drained === true;
      for (const news of ["start", "resume", "cancel", "abort"])
        runners.get(id)[news].push(...(work[news] ?? []));
    }
  };
  const engine = new Engine({
    sql,
    clock: () => now,
    random: secureRandom,
    settings: readSettings(vars),
    onCommit,
  });
  const named = { id: "id", ref: "ref", slug: "slug", name: "name" };
  engine.adopt({ id: "env", slug: "env", type, project: named, organization: named, limits });
  const transact = (work) => engine.transact(work);
  const operations = Object.entries(OPERATIONS).map(([name, operation]) => [
    name,
    (input) => transact((tx) => operation(tx, input)),
  ]);
  const call = Object.fromEntries(operations);

  /** Moves the clock, stopping at each alarm on the way. Postgres keeps up unless it is `down`. */
  function advance(ms, { down = false } = {}) {
    const end = now + ms;
    for (;;) {
      for (let batch; !down && (batch = readOutbox(sql)); ) acknowledgeOutbox(sql, batch.revision);
      const at = engine.nextAlarmAt();
      if (at > end) break;
      now = Math.max(now, at);
      engine.runDueWork();
    }
    now = end;
  }

  function connect(tasks, { concurrency = 100, hello = {}, ...build } = {}) {
    const id = `runner-${runners.size}`;
    const send = (message) =>
      applyRunnerMessage(transact, id, message, (welcome) => (runner.version = welcome.version));
    const runner = {
      start: [],
      resume: [],
      cancel: [],
      abort: [],
      isDrained: false,
      send,
      hello(held = []) {
        const manifest = { contentHash: JSON.stringify([tasks, build]), tasks, ...build };
        send({ type: "hello", runnerId: id, name: id, concurrency, build: manifest, held, ...hello });
      },
      disconnect: () => transact((tx) => disconnectRunner(tx, id)),
      finish: (run, outcome = { ok: true, output: jsonPacket("done") }) =>
        send({ type: "results", results: [{ runId: run.id, attempt: run.attempt, ...outcome }] }),
      /** Finishes runs as they start, and lists their payloads. */
      workOff(limit = Infinity) {
        const payloads = [];
        for (let run; payloads.length < limit && (run = runner.start.shift()); runner.finish(run)) {
          payloads.push(JSON.parse(run.payload.data));
        }
        return payloads;
      },
    };
    runners.set(id, runner);
    runner.hello();
    advance(0);
    return runner;
  }

  return {
    call,
    transact,
    advance,
    connect,
    wakeUps,
    trigger: (task, payload = null, options = {}, identity) =>
      call.trigger({ request: { task, payload: jsonPacket(payload), options }, identity }).id,
    run: (runId) => call.getRun({ runId }),
  };
}
