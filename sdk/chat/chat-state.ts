import { parseSeq } from "../../shared/chat-protocol.ts";
import type { ChatSession } from "./types.ts";

/** What the transport knows of one chat. No I/O. */
export class ChatState {
  token: string | undefined;
  /** A load found no session, so having a token does not mean that one was started. */
  isMissing = false;
  /** The last `turn-complete` seen. Every read starts after it. */
  boundarySeq: number | undefined;
  /**
   * Messages sent and not yet answered, oldest first. Stopped ones stay until the agent has ended their
   * turns.
   */
  unanswered: number[] = [];
  stoppedThroughSeq = -1;
  /** False once we know that no answer is on its way, beyond those to `unanswered`. */
  mayBeStreaming = true;
  closed: { reason: string | undefined } | undefined;
  store: { value: unknown; seq: number } | undefined;
  /** One for each open read. */
  readonly reads = new Set<AbortController>();

  restore(saved: ChatSession): void {
    this.token = saved.publicAccessToken;
    this.boundarySeq = parseSeq(saved.lastEventId);
    this.unanswered =
      saved.activeInputSeq === undefined || saved.isStreaming === false ? [] : [saved.activeInputSeq];
    this.mayBeStreaming = saved.isStreaming !== false;
    this.closed = saved.closed ? { reason: saved.closedReason } : undefined;
  }

  get activeInputSeq(): number | undefined {
    return this.unanswered.findLast((seq) => seq > this.stoppedThroughSeq);
  }

  get isStreaming(): boolean {
    return !this.closed && (this.mayBeStreaming || this.activeInputSeq !== undefined);
  }

  completeTurn(outputSeq: number, answeredSeq: number): void {
    this.boundarySeq = Math.max(this.boundarySeq ?? 0, outputSeq);
    this.unanswered = this.unanswered.filter((seq) => seq > answeredSeq);
    this.mayBeStreaming = false;
  }

  /** Forgets positions in a session that no longer exists. */
  startOver(): void {
    this.boundarySeq = undefined;
    this.unanswered = [];
    this.stoppedThroughSeq = -1;
    this.mayBeStreaming = false;
    this.store = undefined;
  }

  toSaved(): ChatSession | undefined {
    if (this.token === undefined) return undefined;
    return {
      publicAccessToken: this.token,
      lastEventId: this.boundarySeq?.toString(),
      activeInputSeq: this.activeInputSeq,
      isStreaming: this.isStreaming,
      ...(this.closed && { closed: true, closedReason: this.closed.reason }),
    };
  }
}
