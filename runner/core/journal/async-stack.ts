/**
 * What V8's async stack traces tell of a task's code: which branch of a `Promise.all` is making a call, and
 * whether the task still awaits a promise. A trace stops at a promise that has two listeners, or that a callback
 * settles by hand, so "unknown" is a common answer and every caller allows for it.
 */
import { Wakeup } from "../../../sdk/streams/buffer.ts";

const MAX_FRAMES = 128;

/** A method, since a minifier leaves the name of one alone. */
const root = {
  async tidewayRoot<T>(work: () => T | Promise<T>): Promise<T> {
    return await work();
  },
};

/** Runs a task's or a step's function under a frame that `currentBranch` can find. */
export function runAsRoot<T>(work: () => T | Promise<T>): Promise<T> {
  return root.tidewayRoot(work);
}

interface Frame {
  getFunctionName(): string | null;
  getPromiseIndex?(): number | null;
}

const V8Error = Error as unknown as { stackTraceLimit: number; prepareStackTrace: unknown };

function currentFrames(): Frame[] {
  const { stackTraceLimit, prepareStackTrace } = V8Error;
  V8Error.stackTraceLimit = MAX_FRAMES;
  V8Error.prepareStackTrace = (_: Error, frames: Frame[]) => frames;
  const frames: unknown = new Error().stack;
  V8Error.stackTraceLimit = stackTraceLimit;
  V8Error.prepareStackTrace = prepareStackTrace;
  return Array.isArray(frames) ? frames : [];
}

/** The caller's index in each `Promise.all` up to the root, such as `/3/0`. Empty in the main line. */
export function currentBranch(): string | undefined {
  let branch = "";
  for (const frame of currentFrames()) {
    if (frame.getFunctionName() === "tidewayRoot") return branch;
    const index = frame.getPromiseIndex?.() ?? undefined;
    if (index !== undefined) branch = `/${index}${branch}`;
  }
  return undefined;
}

export type Outcome<T = unknown> = { value: T } | { error: unknown };

/** The promise of a call's result, which can tell when it has lost a race. */
export class CallPromise<T> extends Promise<T> {
  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  /** The root has been seen to await it. Without that, nothing is known. */
  wasAwaited = false;
  /** Called when code begins to listen. */
  onListener?: () => void;
  readonly #resolve: (value: T) => void;
  readonly #reject: (error: unknown) => void;
  readonly #changed = new Wakeup();
  #outcome: Outcome<T> | undefined;
  #hasListeners = false;
  #isAwaited = false;
  #isInBranch = false;

  constructor() {
    let settlers!: [(value: T) => void, (error: unknown) => void];
    super((...given) => (settlers = given));
    [this.#resolve, this.#reject] = settlers;
  }

  // Each listener gets a chain of its own, since a trace would stop at a promise that they shared.
  // oxlint-disable-next-line unicorn/no-thenable
  override then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    if (this.#outcome) return super.then(onValue, onError);
    this.#hasListeners = true;
    this.onListener?.();
    return this.#listen().then(onValue, onError);
  }

  /** Nothing awaits it yet, or a `Promise.all` does, so other code may be at work meanwhile. */
  get mayHaveCompany(): boolean {
    return !this.#hasListeners || this.#isInBranch;
  }

  settle(outcome: Outcome<T>): void {
    this.#outcome = outcome;
    this.#changed.fire();
    if ("value" in outcome) return this.#resolve(outcome.value);
    // The listeners' chains carry the rejection, and it is unhandled only if theirs is.
    if (this.#hasListeners) super.then(undefined, () => {});
    this.#reject(outcome.error);
  }

  /** Whether the root awaited it, and has gone on without it. */
  async isAbandoned(): Promise<boolean> {
    this.#isAwaited = false;
    const looked = this.#changed.next();
    this.#changed.fire();
    await looked;
    this.wasAwaited ||= this.#isAwaited;
    return this.wasAwaited && !this.#isAwaited;
  }

  async #listen(): Promise<T> {
    for (;;) {
      await this.#changed.next();
      if (this.#outcome) break;
      const branch = currentBranch();
      this.#isAwaited ||= branch !== undefined;
      this.#isInBranch ||= Boolean(branch);
    }
    if ("error" in this.#outcome) throw this.#outcome.error;
    return this.#outcome.value;
  }
}
