// The object's side: the output gate, hibernation and restarts.
import { DurableObject } from "cloudflare:workers";
import { joinQueue, wrapEnv } from "./bindings.js";
import { noteIo } from "./clock.js";
import { Invocation, watchBody } from "./invocation.js";
import { chance, conditions, fired, intercept, invocations, pause, snapshot } from "./state.js";
import { countRows, watchStorage } from "./storage.js";
import { adoptSocket, socketHopMs } from "./web-sockets.js";

const SOCKET_EVENTS = ["webSocketMessage", "webSocketClose", "webSocketError"];

/** By class, the events that its objects have had. */
export const received = {};
/** By id, the class of each object that has started. */
export const classNames = new Map();

/** Holds an instance of the real class, which it drops and makes again to hibernate. */
class Shell {
  #invocation = new Invocation();
  #instance;
  #starting;
  #lastArrivals = new WeakMap();
  /** workerd may forget a closing socket's tags while the stand-in holds its event back. */
  #tags = new WeakMap();

  constructor(Class, ctx, env) {
    Object.assign(this, { Class, ctx, env: wrapEnv(env) });
    const adopt = (socket) => adoptSocket(socket, this.#invocation);
    watchStorage(ctx.storage, this.#invocation);
    intercept(ctx, "acceptWebSocket", (accept, socket, ...tags) => accept(adopt(socket), ...tags));
    intercept(ctx, "getWebSockets", (list, ...tag) => list(...tag).map(adopt));
    intercept(ctx, "getTags", (get, socket) => this.#tags.get(socket) ?? get(socket));
    intercept(ctx, "blockConcurrencyWhile", (block, work) => (this.#starting = block(work)));
  }

  restart() {
    fired.restarted++;
    this.ctx.abort("The stand-in restarted this object");
  }

  async #wake() {
    const isIdle = this.#instance && this.#invocation.idleMs >= conditions.hibernateAfterMs;
    if (isIdle && chance(conditions.hibernateChance)) {
      fired.hibernated++;
      this.#instance = undefined;
    }
    this.#instance ??= new this.Class(this.ctx, this.env);
    await this.#starting;
  }

  #run(name, args) {
    const invocation = this.#invocation;
    return invocations.run(invocation, async () => {
      noteIo();
      invocation.subrequests = 0;
      const waking = this.#wake();
      const release = invocation.hold();
      try {
        await waking;
        if (chance(conditions.restartChance / 2)) this.restart();
        return await this.#instance[name](...args);
      } finally {
        release();
      }
    });
  }

  async call(name, args) {
    let result = await this.#run(name, args);
    if (!(result instanceof Response)) result = snapshot(result);
    else if (result.body) result = watchBody(result, this.#invocation.hold());
    await pause(this.#invocation.msUntilDurable);
    if (chance(conditions.restartChance / 2)) this.restart();
    return result;
  }

  /** workerd reads a socket's next message once this returns, so waiting here would add up the delays. */
  receive(name, args) {
    const socket = adoptSocket(args[0], this.#invocation);
    this.#tags.set(socket, this.ctx.getTags(socket));
    const travel = pause(socketHopMs() + joinQueue(this.ctx.id.toString()));
    const handled = Promise.all([this.#lastArrivals.get(socket), travel]).then(() => this.#run(name, args));
    this.#lastArrivals.set(
      socket,
      handled.catch((error) => console.log(`Uncaught in ${name}: ${error?.stack}`)),
    );
    // workerd lets a socket go once its last event has returned.
    if (name !== "webSocketMessage") return this.#lastArrivals.get(socket);
  }
}

function methodsOf(Class) {
  if (Class === DurableObject || !Class.prototype) return [];
  const own = Object.entries(Object.getOwnPropertyDescriptors(Class.prototype))
    .filter(([name, { value }]) => name !== "constructor" && typeof value === "function")
    .map(([name]) => name);
  return [...own, ...methodsOf(Object.getPrototypeOf(Class))];
}

export function wrapObject(Class, className) {
  const counts = (received[className] = { requests: 0, messages: 0 });
  const shells = new WeakMap();
  class Wrapped extends DurableObject {
    constructor(ctx, env) {
      super(ctx, env);
      classNames.set(ctx.id.toString(), className);
      shells.set(ctx, new Shell(Class, ctx, env));
    }

    edgeRestart() {
      shells.get(this.ctx).restart();
    }

    edgeCountRows() {
      return countRows(this.ctx.storage);
    }
  }
  for (const name of methodsOf(Class)) {
    Wrapped.prototype[name] = function (...args) {
      counts[name === "webSocketMessage" ? "messages" : "requests"]++;
      return shells.get(this.ctx)[SOCKET_EVENTS.includes(name) ? "receive" : "call"](name, args);
    };
  }
  return Wrapped;
}
