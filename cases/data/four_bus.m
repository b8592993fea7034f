function mpc = four_bus
% Four-bus feeder of the ellipsoid paper, with reconstructed impedances.
% Figures: Chen, Jiang and Dominguez-Garcia. The costs and limits are assumed.

mpc.version = '2';
mpc.baseMVA = 0.1;

% number type p_load_mw q_load_mvar g_shunt_mw b_shunt_mvar area vm_pu va_deg base_kv zone vm_max_pu vm_min_pu
mpc.bus = [
  1 3 0 0 0 0 1 0.995 0 4.16 1 0.995 0.995;
  2 1 0.08 0.025 0 0 1 0.987 -0.12403 4.16 1 1.05 0.95;
  3 1 0.05 0.01 0 0 1 0.972 -0.27305 4.16 1 1.05 0.95;
  4 1 0.09 0.05 0 0 1 0.965 -0.30205 4.16 1 1.05 0.95;
];

% bus p_mw q_mvar q_max_mvar q_min_mvar vm_pu base_mva in_service p_max_mw p_min_mw curve_p1_mw curve_p2_mw curve_q1_min_mvar curve_q1_max_mvar curve_q2_min_mvar curve_q2_max_mvar - - - - participation
mpc.gen = [
  1 0 0 10 -10 0.995 0.1 1 10 -10 0 0 0 0 0 0 0 0 0 0 1;
  2 0.04 0 0 0 0.995 0.1 1 0.06 0 0 0 0 0 0 0 0 0 0 0 0;
  3 0.03 0 0 0 0.995 0.1 1 0.045 0 0 0 0 0 0 0 0 0 0 0 0;
  4 0.05 0 0 0 0.995 0.1 1 0.075 0 0 0 0 0 0 0 0 0 0 0 0;
];

% from_bus to_bus r_pu x_pu b_pu rate_mva rate_short_term_mva rate_emergency_mva tap shift_deg in_service angle_min_deg angle_max_deg
mpc.branch = [
  1 2 0.00347 0.005074 0 0 0 0 0 0 1 -360 360;
  2 3 0.01 0.01416 0 0 0 0 0 0 1 -360 360;
  3 4 0.006011 0.008701 0 0 0 0 0 0 1 -360 360;
];

% model start_up shut_down count values
mpc.gencost = [
  2 0 0 2 40 0;
  2 0 0 2 0 0;
  2 0 0 2 0 0;
  2 0 0 2 0 0;
];
