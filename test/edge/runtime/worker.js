// The Worker's side: the way to the client, `waitUntil`, and the routes through which tests steer it all.
import { namespaces, wrapEnv } from "./bindings.js";
import { noteIo } from "./clock.js";
import { Invocation, watchBody } from "./invocation.js";
import { classNames, received } from "./object.js";
import { conditions, exceed, fired, intercept, invocations, pause } from "./state.js";
import { written } from "./storage.js";

export { wrapObject } from "./object.js";

let workerRequests = 0;

function stubsOf(className) {
  return [...namespaces]
    .filter(([id]) => classNames.get(id) === className)
    .map(([id, namespace]) => namespace.get(namespace.idFromString(id)));
}

const CONTROLS = {
  report: () => ({ fired, workerRequests, objects: received, rowsWritten: written.rows }),
  change: (changes) => Object.assign(conditions, changes),
  restart: async (className) =>
    (await Promise.allSettled(stubsOf(className).map((it) => it.edgeRestart()))).length,
  async countRows(className) {
    let rows = 0;
    for (const stub of stubsOf(className)) rows += await stub.edgeCountRows();
    return rows;
  },
};

async function serve(handler, request, env, context) {
  const response = Promise.withResolvers();
  let hasBackgroundWork = false;
  request.signal.addEventListener("abort", response.resolve);
  // Once nothing is left for it to wait for, workerd drops the request with its timers and I/O.
  intercept(context, "waitUntil", (waitUntil, work) => {
    hasBackgroundWork = true;
    const deadline = response.promise.then(() => pause(conditions.waitUntilMs)).then(() => true);
    const isCutOff = Promise.race([Promise.resolve(work).then(() => false), deadline]);
    waitUntil(isCutOff.then((isCut) => isCut && exceed("waitUntil")));
  });
  await pause(conditions.clientHopMs);
  noteIo();
  const answer = await handler.fetch(request, wrapEnv(env), context);
  await pause(conditions.clientHopMs);
  if (hasBackgroundWork && answer.body) return watchBody(answer, response.resolve);
  const staysOpen = answer.webSocket || answer.headers.get("content-type")?.includes("event-stream");
  if (!staysOpen) response.resolve();
  return answer;
}

export function wrapWorker(handler) {
  return {
    async fetch(request, env, context) {
      const control = /^\/__edge\/(\w+)$/.exec(new URL(request.url).pathname)?.[1];
      if (control) return Response.json(await CONTROLS[control](await request.json()));
      workerRequests++;
      return invocations.run(new Invocation(), serve, handler, request, env, context);
    },
  };
}
