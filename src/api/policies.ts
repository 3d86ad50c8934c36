export const policyEndpoints = {};
