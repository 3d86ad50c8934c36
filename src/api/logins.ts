export const loginEndpoints = {};
