function mpc = two_bus
% Two-bus example of the ellipsoid paper.
% Figures: Chen, Jiang and Dominguez-Garcia. The costs and limits are assumed.

mpc.version = '2';
mpc.baseMVA = 0.1;

% number type p_load_mw q_load_mvar g_shunt_mw b_shunt_mvar area vm_pu va_deg base_kv zone vm_max_pu vm_min_pu
mpc.bus = [
  1 3 0 0 0 0 1 0.97 0 4.16 1 0.97 0.97;
  2 1 0.08 0.05 0 0 1 0.954267 -0.30949 4.16 1 1.05 0.95;
];

% bus p_mw q_mvar q_max_mvar q_min_mvar vm_pu base_mva in_service p_max_mw p_min_mw curve_p1_mw curve_p2_mw curve_q1_min_mvar curve_q1_max_mvar curve_q2_min_mvar curve_q2_max_mvar - - - - participation
mpc.gen = [
  1 0 0 10 -10 0.97 0.1 1 10 -10 0 0 0 0 0 0 0 0 0 0 1;
  2 0.03 0 0 0 0.97 0.1 1 0.045 0 0 0 0 0 0 0 0 0 0 0 0;
];

% from_bus to_bus r_pu x_pu b_pu rate_mva rate_short_term_mva rate_emergency_mva tap shift_deg in_service angle_min_deg angle_max_deg
mpc.branch = [
  1 2 0.01 0.02 0 0 0 0 0 0 1 -360 360;
];

% model start_up shut_down count values
mpc.gencost = [
  2 0 0 2 40 0;
  2 0 0 2 0 0;
];
