import { DurableObject } from "cloudflare:workers";
import { saveBatches } from "../../database/batches.ts";
import { type Database, isRejectedData, withDatabase } from "../../database/connect.ts";
import type { BatchChange } from "../../shared/batches.ts";
import { Failure } from "../../shared/failure.ts";
import { secureRandom } from "../../shared/ids.ts";
import { errorFields, log } from "../../shared/log.ts";
import { readSettings } from "../../shared/settings.ts";
import { askGovernor, type GovernorBinding } from "../batch-governor/client.ts";
import { type EngineBinding, engineFor } from "../run-engine/client.ts";
import { keepAlarm } from "../support/alarm.ts";
import type { StorageBindings } from "../support/bindings.ts";
import { answer, type Outcome } from "../support/rpc.ts";
import { migrateObject, objectSql } from "../support/sql.ts";
import type { BatchQueueRpc } from "./client.ts";
import { deliverSlice } from "./delivery.ts";
import { Dispatcher } from "./dispatcher.ts";
import { requireRoom } from "./ingest.ts";
import { OPERATIONS } from "./operations.ts";
import { type Queue, type QueueHost, transact } from "./queue.ts";
import { releaseAllClaims } from "./slices.ts";
import { BATCH_QUEUE_SCHEMA } from "./schema.ts";

const operations = new Map<string, (queue: Queue, input: never) => unknown>(Object.entries(OPERATIONS));

type QueueEnv = EngineBinding & GovernorBinding & StorageBindings;

interface Loaded {
  host: QueueHost;
  dispatcher: Dispatcher;
}

/** Saves changes to Postgres. One that Postgres will never take is logged and passed over, so it blocks no other. */
async function saveHistory(sql: Database, environmentId: string, changes: BatchChange[]): Promise<void> {
  try {
    await saveBatches(sql, environmentId, changes);
  } catch (error) {
    if (!isRejectedData(error)) throw error;
    if (changes.length === 1) {
      return log("error", "batch_history_rejected", { batchId: changes[0]?.batch.id, ...errorFields(error) });
    }
    for (const change of changes) await saveHistory(sql, environmentId, [change]);
  }
}

function load({ storage }: DurableObjectState, env: QueueEnv): Loaded {
  const sql = objectSql(storage);
  const host = { sql, clock: () => Date.now(), random: secureRandom, settings: readSettings(env) };
  migrateObject(sql, BATCH_QUEUE_SCHEMA);
  transact(host, releaseAllClaims);
  const dispatcher = new Dispatcher(host, {
    deliver: (environment, slice) => deliverSlice(engineFor(env, environment), slice),
    saveHistory: ({ id }, entries) =>
      withDatabase(env.HYPERDRIVE.connectionString, (database) => saveHistory(database, id, entries)),
    askGovernor: (id, wanted) => askGovernor(env, id, wanted),
    setAlarm: (at) => void storage.setAlarm(at),
  });
  return { host, dispatcher };
}

/** One environment's batches, from admission until each item has its run. Call it through `batchQueueFor`. */
export class BatchQueue extends DurableObject<QueueEnv> implements BatchQueueRpc {
  #loaded: Loaded | undefined;

  get #parts(): Loaded {
    return (this.#loaded ??= load(this.ctx, this.env));
  }

  call(name: string, input: unknown): Promise<Outcome<unknown>> {
    return answer(() => {
      const operation = operations.get(name);
      if (!operation) throw new Failure(503, "Tideway is being upgraded; try again shortly");
      const { host, dispatcher } = this.#parts;
      if (operation === OPERATIONS.addItems) requireRoom(this.ctx.storage.sql.databaseSize, Date.now());
      const result = transact(host, (queue) => operation(queue, input as never));
      dispatcher.wake();
      if (result instanceof Failure) throw result;
      return result;
    });
  }

  override alarm(): Promise<void> {
    return keepAlarm(this.ctx.storage, "BatchQueue", () => this.#parts.dispatcher.onAlarm());
  }
}
