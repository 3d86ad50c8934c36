export const acmeEndpoints = {};
