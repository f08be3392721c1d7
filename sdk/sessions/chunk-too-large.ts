/** A chunk that does not fit in one record of a session's stream. */
export class ChatChunkTooLargeError extends Error {
  override readonly name = "ChatChunkTooLargeError";
  /** The record's size as UTF-8 JSON, in bytes. */
  readonly chunkSize: number;
  readonly maxSize: number;
  readonly chunkType: string | undefined;

  constructor(chunkSize: number, maxSize: number, chunkType?: string) {
    super(
      `${chunkType ? `A "${chunkType}" chunk` : "A chunk"} of ${chunkSize} bytes is over the limit of ${maxSize} bytes ` +
        "for one record. Keep large values in your own storage and stream their id or URL.",
    );
    this.chunkSize = chunkSize;
    this.maxSize = maxSize;
    this.chunkType = chunkType;
  }
}

/** Goes by the name, so that it also knows the error from another copy of the SDK. */
export function isChatChunkTooLargeError(error: unknown): error is ChatChunkTooLargeError {
  return error instanceof Error && error.name === "ChatChunkTooLargeError";
}
