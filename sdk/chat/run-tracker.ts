import type { TriggerChatRunState, TriggerChatRunStore } from "./run-types.ts";

export function memoryRunStore(): TriggerChatRunStore {
  const states = new Map<string, TriggerChatRunState>();
  return {
    get: (chatId) => states.get(chatId),
    set: (state) => states.set(state.chatId, state),
    delete: (chatId) => states.delete(chatId),
  };
}

/** One run's entry in the application's store. Its writes go in order, and never touch a later run's entry. */
export class RunTracker {
  readonly state: TriggerChatRunState;
  readonly #store: TriggerChatRunStore;
  readonly #onFailure: (error: unknown) => void;
  #writes: Promise<void> = Promise.resolve();
  #isAdvancing = false;
  #hasFailed = false;

  constructor(state: TriggerChatRunState, store: TriggerChatRunStore, onFailure: (error: unknown) => void) {
    this.state = { ...state };
    this.#store = store;
    this.#onFailure = onFailure;
  }

  begin(): Promise<void> {
    return this.#enqueue(() => this.#store.set({ ...this.state }));
  }

  /** A slow store gets only the latest position, and holds no chunk up. */
  advance(seq: number): void {
    this.state.lastEventId = String(seq);
    if (this.#isAdvancing) return;
    this.#isAdvancing = true;
    void this.#enqueue(async () => {
      this.#isAdvancing = false;
      if (await this.#isCurrent()) await this.#store.set({ ...this.state });
    });
  }

  /** Tries both steps, since either one alone keeps the run from being resumed. */
  async clear(): Promise<void> {
    await this.#writes;
    if (!(await this.#isCurrent().catch(() => true))) return;
    await this.#enqueue(() => this.#store.set({ ...this.state, isActive: false }));
    await this.#enqueue(() => this.#store.delete(this.state.chatId));
  }

  async #isCurrent(): Promise<boolean> {
    return (await this.#store.get(this.state.chatId))?.runId === this.state.runId;
  }

  /** Only the first failure is told, or a full store would fail once for each chunk. */
  #enqueue(write: () => unknown): Promise<void> {
    this.#writes = this.#writes.then(write).then(
      () => {},
      (error: unknown) => {
        if (!this.#hasFailed) this.#onFailure(error);
        this.#hasFailed = true;
      },
    );
    return this.#writes;
  }
}
