function mpc = wscc9
% WSCC 9-bus system, with Anderson and Fouad's bus numbers.
% Figures: MATPOWER 8.1's case9, from Chow 1982, after Schulz, Turner and Ewart 1974.

mpc.version = '2';
mpc.baseMVA = 100;

% number type p_load_mw q_load_mvar g_shunt_mw b_shunt_mvar area vm_pu va_deg base_kv zone vm_max_pu vm_min_pu
mpc.bus = [
  1 3 0 0 0 0 1 1 0 345 1 1.1 0.9;
  2 2 0 0 0 0 1 1 0 345 1 1.1 0.9;
  3 2 0 0 0 0 1 1 0 345 1 1.1 0.9;
  4 1 0 0 0 0 1 1 0 345 1 1.1 0.9;
  5 1 125 50 0 0 1 1 0 345 1 1.1 0.9;
  6 1 90 30 0 0 1 1 0 345 1 1.1 0.9;
  7 1 0 0 0 0 1 1 0 345 1 1.1 0.9;
  8 1 100 35 0 0 1 1 0 345 1 1.1 0.9;
  9 1 0 0 0 0 1 1 0 345 1 1.1 0.9;
];

% bus p_mw q_mvar q_max_mvar q_min_mvar vm_pu base_mva in_service p_max_mw p_min_mw curve_p1_mw curve_p2_mw curve_q1_min_mvar curve_q1_max_mvar curve_q2_min_mvar curve_q2_max_mvar - - - - participation
mpc.gen = [
  1 72.3 27.03 300 -300 1.04 100 1 250 10 0 0 0 0 0 0 0 0 0 0 0;
  2 163 6.54 300 -300 1.025 100 1 300 10 0 0 0 0 0 0 0 0 0 0 0;
  3 85 -10.95 300 -300 1.025 100 1 270 10 0 0 0 0 0 0 0 0 0 0 0;
];

% from_bus to_bus r_pu x_pu b_pu rate_mva rate_short_term_mva rate_emergency_mva tap shift_deg in_service angle_min_deg angle_max_deg
mpc.branch = [
  1 4 0 0.0576 0 250 250 250 0 0 1 -360 360;
  4 6 0.017 0.092 0.158 250 250 250 0 0 1 -360 360;
  6 9 0.039 0.17 0.358 150 150 150 0 0 1 -360 360;
  3 9 0 0.0586 0 300 300 300 0 0 1 -360 360;
  9 8 0.0119 0.1008 0.209 150 150 150 0 0 1 -360 360;
  8 7 0.0085 0.072 0.149 250 250 250 0 0 1 -360 360;
  7 2 0 0.0625 0 250 250 250 0 0 1 -360 360;
  7 5 0.032 0.161 0.306 250 250 250 0 0 1 -360 360;
  5 4 0.01 0.085 0.176 250 250 250 0 0 1 -360 360;
];

% model start_up shut_down count values
mpc.gencost = [
  2 0 0 3 0.11 5 150;
  2 0 0 3 0.085 1.2 600;
  2 0 0 3 0.1225 1 335;
];
