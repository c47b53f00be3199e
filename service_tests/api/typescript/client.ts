// Compiled, not run. Each @ts-expect-error fails the build if a union has decayed to `any`.
import createClient from "openapi-fetch";
import type { components, paths } from "./schema.js";

type Schemas = components["schemas"];
type Model = Schemas["AllocationRequest"]["model"];

const client = createClient<paths>({ baseUrl: "http://127.0.0.1:8000" });
const model: Model = { type: "gaussian", mean: [0, 0], covariance: [[1, 0.5], [0.5, 1]] };

// @ts-expect-error A NIG model has no covariance.
export const mixed: Model = { type: "nig", mean: [0], covariance: [[1]] };
// @ts-expect-error There is no such model.
export const unknown: Model = { type: "cauchy" };
// @ts-expect-error The kind of a job fixes its request.
export const mismatched: Schemas["JobRequest"] = { kind: "tail_risk", request: { model, loss: { type: "qpc", alpha: 1 } } };

export async function total(): Promise<number | string> {
  const { data, error } = await client.POST("/v1/allocations", { body: { model, loss: { type: "qpc", alpha: 1 } } });
  return data ? data.total.value + data.allocations[0].value : error.errors[0].pointer;
}

export function headline(job: Schemas["Job"]): number | undefined {
  switch (job.kind) {
    case "allocation":
      // @ts-expect-error An allocation has no CVaR.
      job.result?.cvar;
      return job.result?.total.value;
    case "tail_risk":
      return job.result?.cvar.value;
    case "batch": {
      const first = job.result?.items[0];
      return first?.kind === "loss_probability" ? first.result?.probability.value : undefined;
    }
  }
}
