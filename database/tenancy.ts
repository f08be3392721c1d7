import type { Environment, EnvironmentType, OrganizationLimits } from "../shared/environment.ts";
import { newId, randomText } from "../shared/ids.ts";
import type { Database } from "./connect.ts";

export type Organization = Environment["organization"] & { limits: OrganizationLimits };
export type Project = Environment["project"] & { organization: string };

/** A null removes that override. */
export type LimitChanges = { [Name in keyof OrganizationLimits]?: number | null };

export async function listOrganizations(sql: Database): Promise<Organization[]> {
  return sql<Organization[]>`SELECT id, slug, name, limits FROM organizations ORDER BY created_at, id`;
}

export async function findOrganization(sql: Database, slug: string): Promise<Organization | undefined> {
  const [row] = await sql<Organization[]>`
    SELECT id, slug, name, limits FROM organizations WHERE slug = ${slug}`;
  return row;
}

/** Gives undefined if the slug is taken, as do the other inserts here. */
export async function insertOrganization(
  sql: Database,
  { slug, name = slug, limits = {} }: { slug: string; name?: string; limits?: LimitChanges },
): Promise<Organization | undefined> {
  const [row] = await sql<Organization[]>`
    INSERT INTO organizations (id, slug, name, limits)
    VALUES (${newId("org")}, ${slug}, ${name}, jsonb_strip_nulls(${JSON.stringify(limits)}::text::jsonb))
    ON CONFLICT (slug) DO NOTHING
    RETURNING id, slug, name, limits`;
  return row;
}

export async function updateOrganization(
  sql: Database,
  slug: string,
  { name, limits = {} }: { name?: string; limits?: LimitChanges },
): Promise<Organization | undefined> {
  const [row] = await sql<Organization[]>`
    UPDATE organizations
    SET name = coalesce(${name ?? null}, name),
        limits = jsonb_strip_nulls(limits || ${JSON.stringify(limits)}::text::jsonb)
    WHERE slug = ${slug}
    RETURNING id, slug, name, limits`;
  return row;
}

export async function listProjects(sql: Database, filter: { ref?: string } = {}): Promise<Project[]> {
  return sql<Project[]>`
    SELECT p.id, p.ref, p.slug, p.name, o.slug AS organization
    FROM projects p JOIN organizations o ON o.id = p.organization_id
    WHERE ${filter.ref === undefined ? sql`true` : sql`p.ref = ${filter.ref}`}
    ORDER BY p.created_at, p.id`;
}

export async function insertProject(
  sql: Database,
  organization: Organization,
  { slug, name = slug }: { slug: string; name?: string },
): Promise<Project | undefined> {
  const [row] = await sql<Environment["project"][]>`
    INSERT INTO projects (id, organization_id, ref, slug, name)
    VALUES (${newId("project")}, ${organization.id}, ${`proj_${randomText(20)}`}, ${slug}, ${name})
    ON CONFLICT (organization_id, slug) DO NOTHING
    RETURNING id, ref, slug, name`;
  return row && { ...row, organization: organization.slug };
}

export type EnvironmentFilter = { id?: string; organizationId?: string; projectId?: string };

/** Environments with their projects and organizations, oldest first. */
export async function listEnvironments(
  sql: Database,
  { id, organizationId, projectId }: EnvironmentFilter = {},
): Promise<Environment[]> {
  const rows = await sql<{ environment: Environment }[]>`
    SELECT json_strip_nulls(json_build_object(
      'id', e.id, 'slug', e.slug, 'type', e.type, 'locationHint', e.location_hint, 'limits', o.limits,
      'project', json_build_object('id', p.id, 'ref', p.ref, 'slug', p.slug, 'name', p.name),
      'organization', json_build_object('id', o.id, 'slug', o.slug, 'name', o.name)
    )) AS environment
    FROM environments e
    JOIN projects p ON p.id = e.project_id
    JOIN organizations o ON o.id = p.organization_id
    WHERE true
      ${id === undefined ? sql`` : sql`AND e.id = ${id}`}
      ${organizationId === undefined ? sql`` : sql`AND o.id = ${organizationId}`}
      ${projectId === undefined ? sql`` : sql`AND p.id = ${projectId}`}
    ORDER BY e.created_at, e.slug`;
  return rows.map((row) => row.environment);
}

export interface NewEnvironment {
  slug: string;
  type: EnvironmentType;
  locationHint?: string;
}

export async function insertEnvironment(
  sql: Database,
  projectId: string,
  { slug, type, locationHint }: NewEnvironment,
): Promise<Environment | undefined> {
  const id = newId("env");
  await sql`
    INSERT INTO environments (id, project_id, slug, type, location_hint)
    VALUES (${id}, ${projectId}, ${slug}, ${type}, ${locationHint ?? null})
    ON CONFLICT (project_id, slug) DO NOTHING`;
  return (await listEnvironments(sql, { id }))[0];
}

export async function setLocationHint(sql: Database, id: string, hint: string | null): Promise<void> {
  await sql`UPDATE environments SET location_hint = ${hint} WHERE id = ${id}`;
}
