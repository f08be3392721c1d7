import { ApiError } from "./http.ts";

/** The right side of `instanceof`. An `ApiError` matches by its status alone, wherever it was made. */
interface StatusTest<Status extends number> {
  [Symbol.hasInstance](error: unknown): error is ApiError & { readonly status: Status };
}

function withStatus<Status extends number>(lowest: Status, highest: number = lowest): StatusTest<Status> {
  return {
    [Symbol.hasInstance]: (error): error is ApiError & { status: Status } =>
      error instanceof ApiError &&
      error.status !== undefined &&
      error.status >= lowest &&
      error.status <= highest,
  };
}

export const BadRequestError = /* @__PURE__ */ withStatus(400);
export const AuthenticationError = /* @__PURE__ */ withStatus(401);
export const PermissionDeniedError = /* @__PURE__ */ withStatus(403);
export const NotFoundError = /* @__PURE__ */ withStatus(404);
export const ConflictError = /* @__PURE__ */ withStatus(409);
export const UnprocessableEntityError = /* @__PURE__ */ withStatus(422);
export const RateLimitError = /* @__PURE__ */ withStatus(429);
export const InternalServerError = /* @__PURE__ */ withStatus<number>(500, 599);
