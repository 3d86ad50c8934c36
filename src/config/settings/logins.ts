export const loginSettings = {};
