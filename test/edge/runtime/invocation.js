import { io } from "./clock.js";
import { conditions, exceed, fired, invocations, pause, realNow } from "./state.js";

/**
 * The budgets of one request to a Worker, or of one object. An object's events share its connections, and
 * each of them refills its subrequests.
 */
export class Invocation {
  subrequests = 0;
  timers = new Set();
  /** When the latest write will be durable. */
  durableAt = 0;
  #holds = 0;
  #releasedAt = realNow();
  #connections = 0;
  #queued = [];

  /** Marks it as busy, until the function that this returns is called. */
  hold() {
    let isHeld = true;
    this.#holds++;
    return () => {
      if (isHeld) this.#holds--;
      isHeld = false;
      this.#releasedAt = realNow();
    };
  }

  get idleMs() {
    return this.#holds > 0 || this.timers.size > 0 ? -1 : realNow() - this.#releasedAt;
  }

  get msUntilDurable() {
    return Math.max(0, this.durableAt - realNow());
  }

  spendSubrequest() {
    if (++this.subrequests <= conditions.subrequests) return;
    exceed("subrequests");
    throw new Error("Too many subrequests.");
  }

  async withConnection(work) {
    if (this.#connections < conditions.connections) this.#connections++;
    else {
      fired.connections++;
      await new Promise((resolve) => this.#queued.push(resolve));
    }
    try {
      return await work();
    } finally {
      const next = this.#queued.shift();
      if (next) next();
      else this.#connections--;
    }
  }
}

export function currentInvocation() {
  return invocations.getStore() ?? new Invocation();
}

/** Anything that leaves for the network. It takes a connection until `send` resolves. */
export async function subrequest(send) {
  const invocation = currentInvocation();
  invocation.spendSubrequest();
  return io(pause(invocation.msUntilDurable).then(() => invocation.withConnection(send)));
}

/** The same response, which calls `onEnd` when its body has been read or dropped. */
export function watchBody(response, onEnd) {
  const reader = response.body.getReader();
  void reader.closed.then(onEnd, onEnd);
  const source = {
    async pull(controller) {
      const { done, value } = await reader.read();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: (reason) => reader.cancel(reason),
  };
  return new Response(new ReadableStream(source, { highWaterMark: 0 }), response);
}
