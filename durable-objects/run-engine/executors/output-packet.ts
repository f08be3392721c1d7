import { z } from "zod";
import { type Packet, STORED_TYPE } from "../../../shared/packets.ts";
import { Key, Name } from "../../../shared/schemas.ts";

/** An attempt's output. A storage path becomes a column, and Postgres would refuse the run for a bad one. */
export const OutputPacket: z.ZodType<Packet> = z
  .object({ data: z.string().optional(), type: Name })
  .refine(({ data, type }) => type !== STORED_TYPE || Key.safeParse(data).success, "must be a storage path");
