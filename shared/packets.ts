/** A serialized payload or output. With the type `application/store`, `data` is a storage path. */
export interface Packet {
  data?: string;
  type: string;
}

export const JSON_TYPE = "application/json";
export const SUPERJSON_TYPE = "application/super+json";
export const TEXT_TYPE = "text/plain";
export const STORED_TYPE = "application/store";

export function storagePathOf(packet: Packet | undefined): string | undefined {
  return packet?.type === STORED_TYPE ? packet.data : undefined;
}

export function jsonPacket(value: unknown): Packet {
  return { data: JSON.stringify(value), type: JSON_TYPE };
}
