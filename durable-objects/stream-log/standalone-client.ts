import { Failure } from "../../shared/failure.ts";
import { callObject, type Outcome } from "../support/rpc.ts";
import type {
  AppendVerdict,
  Creation,
  Description,
  ForkRequest,
  Inheritance,
  StandaloneAppend,
} from "./standalone-types.ts";
import type { Piece } from "./piece.ts";
import type { StreamAddress } from "./types.ts";

type Created = { isNew: boolean; stream: Description };

/** The object's methods for a standalone stream. */
export interface StandaloneStreamRpc {
  create(address: StreamAddress, creation: Creation): Promise<Outcome<Created>>;
  appendWhole(append: StandaloneAppend): Promise<Outcome<AppendVerdict>>;
  remove(): Promise<Outcome<void>>;
  addFork(request: ForkRequest): Promise<Outcome<Inheritance>>;
  copy(sourceId: string, fromSeq: number, endSeq: number): Promise<Outcome<Piece[]>>;
  removeFork(forkId: string): Promise<Outcome<void>>;
}

/** What changes a standalone stream; `StreamLogClient` reads it. Calls to one that does not exist throw a 404 or 410. */
export class StandaloneStreamClient {
  readonly #name: string;
  readonly #address: StreamAddress;
  readonly #stub: () => StandaloneStreamRpc;

  constructor(name: string, address: StreamAddress, stub: () => StandaloneStreamRpc) {
    this.#name = name;
    this.#address = address;
    this.#stub = stub;
  }

  create(creation: Omit<Creation, "name">): Promise<Created> {
    return this.#call((stub) => stub.create(this.#address, { ...creation, name: this.#name }));
  }

  /** Only a producer's append is safe to repeat, so any other is sent once. */
  append(append: StandaloneAppend): Promise<AppendVerdict> {
    if (append.producer) return this.#call((stub) => stub.appendWhole(append));
    return this.#call((stub) =>
      stub.appendWhole(append).catch((error: { retryable?: boolean; durableObjectReset?: boolean }) => {
        if (!error.retryable && !error.durableObjectReset) throw error;
        throw new Failure(503, "The append was interrupted, and may have been stored", {
          code: "unavailable",
        });
      }),
    );
  }

  delete(): Promise<void> {
    return this.#call((stub) => stub.remove());
  }

  addFork(request: ForkRequest): Promise<Inheritance> {
    return this.#call((stub) => stub.addFork(request));
  }

  /** Some of the records in a range, from its start. */
  copy(sourceId: string, fromSeq: number, endSeq: number): Promise<Piece[]> {
    return this.#call((stub) => stub.copy(sourceId, fromSeq, endSeq));
  }

  removeFork(forkId: string): Promise<void> {
    return this.#call((stub) => stub.removeFork(forkId));
  }

  #call<T>(call: (stub: StandaloneStreamRpc) => Promise<Outcome<T>>): Promise<T> {
    return callObject(() => call(this.#stub()));
  }
}
