import { z } from "zod";
import type { Database } from "../../database/connect.ts";
import { findOrganization, listEnvironments, type Organization } from "../../database/tenancy.ts";
import type { Environment } from "../../shared/environment.ts";
import { notFound } from "../../shared/failure.ts";
import { LOCATION_HINTS, MAX_SLUG_LENGTH } from "../../shared/limits.ts";
import { Name, parseWith } from "../../shared/schemas.ts";
import type { AppContext } from "../http/context.ts";

export const Slug = z
  .string()
  .max(MAX_SLUG_LENGTH)
  .regex(/^[a-z0-9][a-z0-9-]*$/, "must be lower-case letters, digits and hyphens");

export const LocationHint = z.enum(LOCATION_HINTS);

/** A path parameter that is safe to hand to Postgres. */
export function pathParameter(c: AppContext, name: string): string {
  return parseWith(Name, c.req.param(name), name);
}

export async function organizationInPath(c: AppContext, sql: Database): Promise<Organization> {
  const organization = await findOrganization(sql, pathParameter(c, "organization"));
  if (!organization) throw notFound("Organization");
  return organization;
}

export async function environmentInPath(c: AppContext, sql: Database): Promise<Environment> {
  const [environment] = await listEnvironments(sql, { id: pathParameter(c, "environment") });
  if (!environment) throw notFound("Environment");
  return environment;
}
