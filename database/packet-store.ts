import { newId } from "../shared/ids.ts";
import { MAX_INLINE_PACKET_BYTES } from "../shared/limits.ts";
import { JSON_TYPE, type Packet, STORED_TYPE, TEXT_TYPE } from "../shared/packets.ts";
import { exceedsBytes } from "../shared/text.ts";

/** The part of an R2 bucket that is used here. This folder is also compiled for Node, which lacks R2's types. */
interface PacketBucket {
  put(key: string, value: string, options: { httpMetadata: { contentType: string } }): Promise<unknown>;
}

/** A storage path is the tenant's own name for an object, so its key starts with the environment. */
export function packetKey(environmentId: string, path: string): string {
  return `${environmentId}/packets/${path}`;
}

/** A row holds the packet as JSON, where a control character takes six bytes. */
export function isTooLargeToInline({ data }: Packet): boolean {
  if (data === undefined || data.length * 3 < MAX_INLINE_PACKET_BYTES) return false;
  return (
    exceedsBytes(data, MAX_INLINE_PACKET_BYTES) ||
    exceedsBytes(JSON.stringify(data), 2 * MAX_INLINE_PACKET_BYTES)
  );
}

/** Moves a large packet to R2 and returns a pointer to it. A small one comes back as it is. */
export async function offloadPacket(
  bucket: PacketBucket,
  environmentId: string,
  packet: Packet,
): Promise<Packet> {
  if (packet.data === undefined || !isTooLargeToInline(packet)) return packet;
  // UTF-8 cannot carry a lone surrogate, but its JSON escape can.
  const escape = packet.type === TEXT_TYPE && !packet.data.isWellFormed();
  const path = newId("packet");
  await bucket.put(packetKey(environmentId, path), escape ? JSON.stringify(packet.data) : packet.data, {
    httpMetadata: { contentType: escape ? JSON_TYPE : packet.type },
  });
  return { data: path, type: STORED_TYPE };
}
