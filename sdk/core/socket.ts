export interface Socket {
  send(text: string): void;
  close(): void;
}

export interface SocketEvents {
  onOpen(): void;
  onMessage(text: string): void;
  /** With an `ApiError` if the server answered the upgrade with a failure. */
  onClose(cause: unknown): void;
}

/** Node and Workers each open a WebSocket with headers in their own way. No event may fire before it returns. */
export type OpenSocket = (url: string, headers: Record<string, string>, events: SocketEvents) => Socket;
