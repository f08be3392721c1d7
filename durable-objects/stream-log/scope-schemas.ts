import { z } from "zod";
import { MAX_SCOPE_LENGTH, MAX_SCOPES_PER_UPLOAD } from "../../shared/limits.ts";
import type { ScopeMark } from "../../shared/withdrawal.ts";

export const Scope = z
  .string()
  .max(MAX_SCOPE_LENGTH)
  .regex(/^[ -~]*$/, "must be printable ASCII");

export const Marks: z.ZodType<ScopeMark[]> = z
  .array(z.tuple([z.int().min(0), Scope.nullable()]))
  .max(MAX_SCOPES_PER_UPLOAD)
  .refine((marks) => marks.every(([index], at) => index > (marks[at - 1]?.[0] ?? -1)), "indexes must ascend");
