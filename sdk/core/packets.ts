import { backoffMs, sleep } from "../../shared/backoff.ts";
import { newId } from "../../shared/ids.ts";
import { MAX_INLINE_PACKET_BYTES } from "../../shared/limits.ts";
import { JSON_TYPE, type Packet, STORED_TYPE, SUPERJSON_TYPE, TEXT_TYPE } from "../../shared/packets.ts";
import { exceedsBytes } from "../../shared/text.ts";
import { errorOfResponse, type RequestOptions, request } from "./http.ts";
import { describeTypes, restoreTypes, type TypedJson } from "./typed-json.ts";

const TRANSFER_ATTEMPTS = 5;

/** Keeps Dates, Maps, Sets, BigInts and Buffers. What it cannot keep is refused, by a path from `subject`. */
export function toPacket(value: unknown, subject = "payload"): Packet {
  if (value === undefined) return { type: JSON_TYPE };
  if (typeof value === "string" && value.isWellFormed()) return { data: value, type: TEXT_TYPE };
  return { data: JSON.stringify(describeTypes(value, subject)), type: SUPERJSON_TYPE };
}

/** The value in a packet that holds its own data. */
export function fromPacket({ data, type }: Packet): unknown {
  if (data === undefined) return undefined;
  if (type === SUPERJSON_TYPE) return restoreTypes(JSON.parse(data) as TypedJson);
  return type === JSON_TYPE ? JSON.parse(data) : data;
}

/** Uploads to, or downloads from, a signed URL. */
export async function transferPacket(url: string, upload?: Packet): Promise<Packet> {
  const init = upload && { method: "PUT", body: upload.data, headers: { "content-type": upload.type } };
  for (let attempt = 1; ; attempt++) {
    let response: Response | undefined;
    try {
      response = await fetch(url, init);
      if (!response.ok) throw await errorOfResponse(response);
      const type = response.headers.get("content-type")?.split(";")[0] ?? JSON_TYPE;
      return { data: await response.text(), type };
    } catch (error) {
      const refused = response && !response.ok && response.status < 500;
      if (refused || attempt === TRANSFER_ATTEMPTS) throw error;
      await sleep(backoffMs(attempt, 1000, 8000, Math.random));
    }
  }
}

export function needsOffloading(packet: Packet, limitBytes: number = MAX_INLINE_PACKET_BYTES): boolean {
  return packet.data !== undefined && exceedsBytes(packet.data, limitBytes);
}

/** Uploads a large packet and returns a pointer to it. A small one comes back as it is. */
export async function offloadPacket(
  packet: Packet,
  options?: RequestOptions,
  limitBytes?: number,
): Promise<Packet> {
  if (!needsOffloading(packet, limitBytes)) return packet;
  const { data } = await request<{ presignedUrl: string; storagePath: string }>(
    "PUT",
    `/api/v2/packets/${newId("packet")}`,
    options,
  );
  await transferPacket(data.presignedUrl, packet);
  return { data: data.storagePath, type: STORED_TYPE };
}

/** The value in any packet, downloading it if need be. */
export async function loadPacket(packet: Packet, options?: RequestOptions): Promise<unknown> {
  if (packet.type !== STORED_TYPE) return fromPacket(packet);
  const path = `/api/v1/packets/${encodeURIComponent(packet.data ?? "")}`;
  const { data } = await request<{ presignedUrl: string }>("GET", path, options);
  return fromPacket(await transferPacket(data.presignedUrl));
}
