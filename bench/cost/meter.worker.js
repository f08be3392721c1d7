// The built server, with counters for what Cloudflare bills. Locally all objects share one isolate.
import server, * as classes from "../../dist/server/index.js";

const used = { workerRequests: 0, objectRequests: 0, engineRequests: 0, rowsWritten: 0 };
/** The namespace of each object that has been started, by id. */
const objects = new Map();
let cursors = [];
let exec;

function meterStorage(storage) {
  if (exec) return;
  const sql = Object.getPrototypeOf(storage.sql);
  exec = sql.exec;
  sql.exec = function (...query) {
    return cursors[cursors.push(exec.apply(this, query)) - 1];
  };
  const alarms = Object.getPrototypeOf(storage);
  const { setAlarm } = alarms;
  alarms.setAlarm = function (...when) {
    used.rowsWritten++;
    return setAlarm.apply(this, when);
  };
}

function metered(Base, binding) {
  class Metered extends Base {
    constructor(ctx, env) {
      meterStorage(ctx.storage);
      super(ctx, env);
      objects.set(ctx.id.toString(), binding);
    }

    storedRows() {
      const query = (text) => exec.call(this.ctx.storage.sql, text).toArray();
      const tables = query("SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_*'");
      return tables.reduce((sum, { name }) => sum + query(`SELECT count(*) AS n FROM "${name}"`)[0].n, 0);
    }
  }
  for (const name of Object.getOwnPropertyNames(Base.prototype).filter((name) => name !== "constructor")) {
    Metered.prototype[name] = function (...args) {
      // Twenty incoming WebSocket messages are billed as one request.
      used.objectRequests += name === "webSocketMessage" ? 1 / 20 : 1;
      if (binding === "RUN_ENGINE") used.engineRequests++;
      return Base.prototype[name].apply(this, args);
    };
  }
  return Metered;
}

export const RunEngine = metered(classes.RunEngine, "RUN_ENGINE");
export const StreamLog = metered(classes.StreamLog, "STREAM_LOG");
export const BatchQueue = metered(classes.BatchQueue, "BATCH_QUEUE");
export const SubscriptionHub = metered(classes.SubscriptionHub, "SUBSCRIPTION_HUB");
export const BatchGovernor = metered(classes.BatchGovernor, "BATCH_GOVERNOR");

export default {
  async fetch(request, env, context) {
    if (new URL(request.url).pathname !== "/meter") {
      used.workerRequests++;
      return server.fetch(request, env, context);
    }
    for (const cursor of cursors) used.rowsWritten += cursor.rowsWritten;
    cursors = [];
    // Each row that is stored now is billed once more when it expires.
    let { rowsWritten } = used;
    for (const [id, binding] of objects) {
      // A stream goes whole, with deleteAll().
      if (binding === "STREAM_LOG") continue;
      rowsWritten += await env[binding].get(env[binding].idFromString(id)).storedRows();
    }
    return Response.json({ ...used, rowsWritten });
  },
};
