import type { UIMessageChunk } from "ai";
import {
  closingHeaders,
  type Header,
  PAYLOAD_MESSAGE_SEQ,
  parseSeq,
  TURN_COMPLETE,
  turnHeaders,
} from "../../shared/chat-protocol.ts";
import { parseSnapshot, serializeSnapshot } from "../../shared/chat-snapshot.ts";
import { MAX_SNAPSHOT_BYTES, TURN_TRIM_DELAY_MS } from "../../shared/limits.ts";
import { exceedsBytes } from "../../shared/text.ts";
import { Conversation } from "./conversation.ts";
import { type Leftovers, readLeftovers } from "./recovery.ts";
import type { SessionLink } from "./session-link.ts";

const NOTHING_ANSWERED = PAYLOAD_MESSAGE_SEQ - 1;
/** Room for the cursors and counters that are added after the size is checked. */
const SNAPSHOT_MARGIN_BYTES = 1024;

/**
 * A conversation and its durable copy. A turn commits in a fixed order: its chunks, then the snapshot,
 * then `turn-complete`. So a later run can tell from those two places how far an earlier one got.
 */
export class DurableConversation {
  conversation: Conversation;
  /** The last request that the conversation accounts for. */
  answeredSeq: number;
  readonly #link: SessionLink;
  #outputSeq: number | undefined;
  #saved: string;
  #leftovers: Leftovers = { answers: new Map() };

  static async restore(link: SessionLink): Promise<DurableConversation> {
    const restored = new DurableConversation(link, await link.loadSnapshot());
    await restored.#catchUp();
    return restored;
  }

  private constructor(link: SessionLink, text: string | undefined) {
    const snapshot = text === undefined ? undefined : parseSnapshot(text);
    if (text !== undefined && !snapshot) throw new Error("The session's snapshot is not a chat transcript");
    this.#link = link;
    this.conversation = new Conversation(snapshot);
    this.#outputSeq = parseSeq(snapshot?.lastOutEventId);
    this.answeredSeq =
      parseSeq(snapshot?.lastInEventId) ??
      (this.#outputSeq === undefined ? NOTHING_ANSWERED : PAYLOAD_MESSAGE_SEQ);
    this.#saved = this.#serialize();
  }

  /** What an earlier run sent in answer to a request, and whether that turn was ended. */
  takeLeftovers(inputSeq: number): { chunks: UIMessageChunk[]; isSettled: boolean } {
    const { answers, lastTurn } = this.#leftovers;
    const chunks = answers.get(inputSeq) ?? [];
    answers.delete(inputSeq);
    return { chunks, isSettled: lastTurn !== undefined && inputSeq <= lastTurn.inputSeq };
  }

  /** Records that a turn which ended without a snapshot is now part of the conversation. */
  markRestored(inputSeq: number): void {
    this.answeredSeq = inputSeq;
    if (inputSeq === this.#leftovers.lastTurn?.inputSeq) this.#outputSeq = this.#leftovers.lastTurn.seq;
  }

  /** If the conversation has outgrown a snapshot, goes back to the saved one and throws. */
  requireRoom(): void {
    if (!exceedsBytes(this.#serialize(), MAX_SNAPSHOT_BYTES - SNAPSHOT_MARGIN_BYTES)) return;
    this.conversation = new Conversation(parseSnapshot(this.#saved));
    throw new Error(
      `The chat's history is over the limit of ${MAX_SNAPSHOT_BYTES} bytes, so this turn was not saved.`,
    );
  }

  /** Gives the place of the `turn-complete`. */
  async commitTurn(inputSeq: number, closing: { reason: string | undefined } | undefined): Promise<number> {
    const { state } = this.conversation;
    const seq = ((await this.#link.output.flush()) ?? -1) + 1;
    const { trimPoint } = state;
    const mayTrim = trimPoint === undefined || Date.now() - trimPoint.at >= TURN_TRIM_DELAY_MS;
    if (mayTrim) state.trimPoint = { seq, at: Date.now() };
    this.answeredSeq = inputSeq;
    this.#outputSeq = seq;
    await this.save();
    const headers: Header[] = [
      ...turnHeaders(TURN_COMPLETE, inputSeq),
      ...(closing ? closingHeaders(closing.reason) : []),
    ];
    this.#link.output.writeControl(headers, mayTrim ? trimPoint?.seq : undefined);
    await this.#link.output.flush();
    return seq;
  }

  /** Writes a snapshot if anything has changed since the last. */
  async save(): Promise<void> {
    const text = this.#serialize();
    // The next run replays the store from `.out`, which therefore must not be behind the snapshot.
    await this.#link.output.flush();
    if (text === this.#saved) return;
    await this.#link.saveSnapshot(text);
    this.#saved = text;
  }

  async #catchUp(): Promise<void> {
    const afterSeq = this.#outputSeq === undefined ? undefined : this.#outputSeq - 1;
    this.#leftovers = readLeftovers(await this.#link.outputAfter(afterSeq));
    const { store, lastTurn } = this.#leftovers;
    if (store) this.conversation.state.store = store.value;
    if ((lastTurn?.inputSeq ?? NOTHING_ANSWERED) < this.answeredSeq) {
      this.#link.output.writeControl(turnHeaders(TURN_COMPLETE, this.answeredSeq));
    }
  }

  #serialize(): string {
    return serializeSnapshot({
      ...this.conversation.toSnapshot(),
      lastOutEventId: this.#outputSeq?.toString(),
      lastInEventId: this.answeredSeq < 0 ? undefined : String(this.answeredSeq),
    });
  }
}
